package objects_test

import (
	"errors"
	"iter"
	"slices"
	"strings"
	"testing"

	"github.com/commute/commute/actors"
)

func lettersOf(r *rig, items iter.Seq2[string, error]) []string {
	r.Helper()
	all, err := collect(items)
	r.ok(err)
	return all
}

func TestQueueLoopSeesWhatItsBodyDoes(t *testing.T) {
	const letters = "abcdefghijkl" // more than one batch
	dequeue := func(tx *actors.Tx) error { _, _, err := mail.Dequeue(tx); return err }
	for name, c := range map[string]struct {
		body       func(tx *actors.Tx, item string) error
		seen, left string
	}{
		"nothing":      {func(*actors.Tx, string) error { return nil }, letters + "m", letters + "m"},
		"dequeues one": {func(tx *actors.Tx, _ string) error { return dequeue(tx) }, letters + "m", ""},
		"dequeues two": {func(tx *actors.Tx, _ string) error { return errors.Join(dequeue(tx), dequeue(tx)) }, "acegikm", ""},
		"enqueues": {func(tx *actors.Tx, item string) error {
			return putEach(tx, mail.Enqueue, map[string]string{"a": "x", "m": "y", "y": "z"}[item])()
		}, letters + "mxyz", letters + "mxyz"},
		"dequeues in a failed child": {func(tx *actors.Tx, _ string) error {
			return differs(errors.Is(tx.Nested(func(tx *actors.Tx) error {
				return errors.Join(dequeue(tx), dequeue(tx), errChildFails)
			}), errChildFails), true)
		}, letters + "m", letters + "m"},
	} {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(r *rig) {
				commitEach(r, mail.Enqueue, "-"+letters)
				tx, seen := r.begin(), ""
				r.ok(errors.Join(dequeue(tx), mail.Enqueue(tx, "m")))
				for item, err := range mail.All(tx) {
					r.ok(errors.Join(err, c.body(tx, item)))
					seen += item
				}
				r.ok(tx.Commit())
				same(r, "seen", seen, c.seen)
				same(r, "left", allItems(r, mail.Dequeue), c.left)
			}, queueKind)
		})
	}
}

func TestLookingAtAQueueHoldsProducersOnlyAtTheBack(t *testing.T) {
	bothWays(t, func(r *rig) {
		commitEach(r, mail.Enqueue, "a")
		looker, consumer, producer := r.begin(), r.begin(), r.begin()
		r.goesOn(takesItem(looker, mail.Peek, "a"))
		commitEach(r, mail.Enqueue, "b")
		taking := r.waits(takesItem(consumer, mail.Dequeue, "a"))
		same(r, "items", strings.Join(lettersOf(r, mail.All(looker)), ""), "ab")
		r.ok(mail.Enqueue(producer, "c"))
		committing := r.waits(producer.Commit)
		r.ok(errors.Join(looker.Commit(), taking.result(), committing.result(), consumer.Commit()))
	}, queueKind)
}

func TestLookingAtAWorkQueue(t *testing.T) {
	bothWays(t, func(r *rig) {
		commitEach(r, jobs.Add, "aba")
		consumer, looker := r.begin(), r.begin()
		r.goesOn(takesItem(consumer, jobs.Peek, "a"))
		r.goesOn(takesItem(consumer, jobs.Take, "a"))
		r.goesOn(takesItem(looker, jobs.Peek, "b"))
		commitEach(r, jobs.Add, "c")
		var items []string
		p := r.waits(func() (err error) { items, err = collect(jobs.All(looker)); return err })
		r.ok(errors.Join(consumer.Rollback(), p.result()))
		slices.Sort(items)
		same(r, "items", strings.Join(items, ""), "aabc")
		r.ok(looker.Commit())
	}, workKind)
}

func TestConsumerMovesOnOnceAPeekedItemIsTaken(t *testing.T) {
	bothWays(t, func(r *rig) {
		commitEach(r, jobs.Add, "ab")
		looker := r.begin()
		r.goesOn(takesItem(looker, jobs.Peek, "a"))
		p := r.waits(takesItem(r.begin(), jobs.Take, "b"))
		r.goesOn(takesItem(looker, jobs.Take, "a"))
		r.ok(p.result())
	}, workKind)
}
