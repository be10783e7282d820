package oracle

import (
	"fmt"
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
		return oneOf(r, enqueue, enqueue, enqueue, dequeue, dequeue, dequeue, count)
	}, func(id string) step {
		return reading("dequeue all", func(tx *actors.Tx) (any, error) { return drain(tx, kind.Ref(id).Dequeue) }, func(s []int) any { return s })
	}}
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
		return oneOf(r, add, add, add, take, take, take, count)
	}, func(id string) step {
		return reading("take all", func(tx *actors.Tx) (any, error) {
			items, err := drain(tx, kind.Ref(id).Take)
			slices.Sort(items)
			return items, err
		}, func(s []int) any { return slices.Sorted(slices.Values(s)) })
	}}
}
