package oracle

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

func queues() subject {
	kind := objects.Queues[int]("queue")
	return subject{kind, func(r *rand.Rand, id string) step {
		q, x := kind.Ref(id), r.IntN(100)
		enqueue := writing(fmt.Sprint("enqueue ", x), func(tx *actors.Tx) (any, error) { return nil, q.Enqueue(tx, x) },
			func(s []int) ([]int, any) { return append(slices.Clip(s), x), nil })
		dequeue := writing("dequeue", func(tx *actors.Tx) (any, error) { return maybe(q.Dequeue(tx)) }, func(s []int) ([]int, any) {
			if len(s) == 0 {
				return s, nil
			}
			return s[1:], s[0]
		})
		count := reading("len", func(tx *actors.Tx) (any, error) { return q.Len(tx) }, func(s []int) any { return len(s) })
		peek := reading("peek", func(tx *actors.Tx) (any, error) { return maybe(q.Peek(tx)) }, firstOf[int])
		limit := 1 + r.IntN(12)
		all := reading(fmt.Sprint("all, up to ", limit), func(tx *actors.Tx) (any, error) { return upTo(limit, q.All(tx)) },
			func(s []int) any { return s[:min(limit, len(s))] })
		return oneOf(r, enqueue, enqueue, enqueue, dequeue, dequeue, dequeue, count, enqueue, peek, all, churn(q))
	}, func(id string) step {
		return draining("dequeue all", func(tx *actors.Tx) (any, error) { return drain(tx, kind.Ref(id).Dequeue) }, func(s []int) any { return s })
	}}
}

// churn is a loop of a few turns that changes its queue: an even item dequeues
// the front, and an odd one enqueues its half.
func churn(q objects.Queue[int]) step {
	const turns = 4
	return writing("churn", func(tx *actors.Tx) (any, error) {
		var seen []int
		for x, err := range q.All(tx) {
			if err == nil && x%2 == 0 {
				_, _, err = q.Dequeue(tx)
			} else if err == nil {
				err = q.Enqueue(tx, x/2)
			}
			if seen = append(seen, x); err != nil || len(seen) == turns {
				return seen, err
			}
		}
		return seen, nil
	}, func(s []int) ([]int, any) {
		front, at := 0, 0
		for ; at < min(turns, len(s)); at++ {
			if s[at]%2 == 0 {
				front++
			} else {
				s = append(slices.Clip(s), s[at]/2)
			}
		}
		return s[front:], s[:at]
	})
}

func workQueues() subject {
	kind := objects.WorkQueues[int]("workqueue")
	return subject{kind, func(r *rand.Rand, id string) step {
		q, x := kind.Ref(id), r.IntN(4)
		add := writing(fmt.Sprint("add ", x), func(tx *actors.Tx) (any, error) { return nil, q.Add(tx, x) },
			func(s []int) ([]int, any) { return append(slices.Clip(s), x), nil })
		take := choosing("take", func(tx *actors.Tx) (any, error) { return maybe(q.Take(tx)) }, func(s []int, got string) ([]int, any) {
			if len(s) == 0 {
				return s, nil
			}
			at := max(0, slices.IndexFunc(s, func(item int) bool { return fmt.Sprint(item) == got }))
			return slices.Concat(s[:at], s[at+1:]), s[at]
		})
		count := reading("len", func(tx *actors.Tx) (any, error) { return q.Len(tx) }, func(s []int) any { return len(s) })
		peek := choosing("peek", func(tx *actors.Tx) (any, error) { return maybe(q.Peek(tx)) }, func(s []int, got string) ([]int, any) {
			return s, firstOf(s[max(0, slices.IndexFunc(s, func(item int) bool { return fmt.Sprint(item) == got })):])
		})
		peek.reads = true
		all := reading("all", func(tx *actors.Tx) (any, error) {
			items, err := upTo(math.MaxInt, q.All(tx))
			slices.Sort(items)
			return items, err
		}, func(s []int) any { return slices.Sorted(slices.Values(s)) })
		return oneOf(r, add, add, add, add, take, take, take, take, count, peek, all)
	}, func(id string) step {
		return draining("take all", func(tx *actors.Tx) (any, error) {
			items, err := drain(tx, kind.Ref(id).Take)
			slices.Sort(items)
			return items, err
		}, func(s []int) any { return slices.Sorted(slices.Values(s)) })
	}}
}
