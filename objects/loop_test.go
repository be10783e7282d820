package objects_test

import (
	"errors"
	"fmt"
	"iter"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

// repeats checks that an iterator gives the same n elements after a loop that broke off,
// after a whole one, and inside one. Once its transaction has ended it must give an error.
func repeats[E any](n int, loop func(*actors.Tx) iter.Seq2[E, error]) func(*rig) {
	return func(r *rig) {
		tx := r.begin()
		want, err := collect(loop(tx))
		r.ok(errors.Join(err, differs(len(want), n)))
		seq := loop(tx)
		again := func() {
			got, err := collect(seq)
			r.ok(errors.Join(err, differs(fmt.Sprint(got), fmt.Sprint(want))))
		}
		for _, err := range seq {
			r.ok(err)
			break
		}
		again()
		for _, err := range seq {
			r.ok(err)
			again()
		}
		r.ok(tx.Commit())
		r.is(errOf(collect(seq)), actors.ErrTxDone)
	}
}

func TestAnIteratorCanBeUsedAgain(t *testing.T) {
	type rows = iter.Seq2[employee, error]
	queues, timers := objects.Queues[int]("queue"), objects.Timers[int]("timers")
	queue, work, agenda := queues.Ref("x"), wWorkQueues.Ref("x"), timers.Ref("x")
	for name, check := range map[string]func(*rig){
		"set":           repeats(4, func(tx *actors.Tx) iter.Seq2[int, error] { return aSet.All(tx) }),
		"queue":         repeats(4, func(tx *actors.Tx) iter.Seq2[int, error] { return queue.All(tx) }),
		"work queue":    repeats(4, func(tx *actors.Tx) iter.Seq2[int, error] { return work.All(tx) }),
		"timers":        repeats(4, func(tx *actors.Tx) iter.Seq2[objects.Timer[int], error] { return agenda.All(tx) }),
		"map":           repeats(2, func(tx *actors.Tx) iter.Seq2[objects.Entry[int, int], error] { return aMap.Range(tx, 1, 3) }),
		"map, empty":    repeats(0, func(tx *actors.Tx) iter.Seq2[objects.Entry[int, int], error] { return aMap.Range(tx, 1, 1) }),
		"rows":          repeats(2, func(tx *actors.Tx) rows { return staff.Select().After(0).Reverse().Limit(2).All(tx) }),
		"rows, empty":   repeats(0, func(tx *actors.Tx) rows { return staff.Select().Limit(0).All(tx) }),
		"string lookup": repeats(1, func(tx *actors.Tx) rows { return byEmail.Lookup(tx, staff, "bob") }),
		"string range":  repeats(1, func(tx *actors.Tx) rows { return byEmail.Range(tx, staff, "a", "b") }),
		"uint range":    repeats(2, func(tx *actors.Tx) rows { return byDesk.Range(tx, staff, 1, 3) }),
		"float bounds":  repeats(2, func(tx *actors.Tx) rows { return byAge.Select(staff).After(0).Through(2).All(tx) }),
	} {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(r *rig) {
				for i, email := range []string{"am", "bob", "sam", "zed"} {
					r.ok(r.run(func(tx *actors.Tx) error {
						return errors.Join(hire(i, email, uint8(i), float64(i))(tx), errOf(aSet.Insert(tx, i)), aMap.Put(tx, i, i),
							queue.Enqueue(tx, i), work.Add(tx, i), agenda.Set(tx, email, time.Now(), i))
					}))
				}
				check(r)
			}, wSets, wMaps, wWorkQueues, staffKind, queues, timers)
		})
	}
}
