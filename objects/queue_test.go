package objects_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

var (
	queueKind = objects.Queues[string]("queue")
	mail      = queueKind.Ref("mail")
	// A commit reaches this queue after mail, so holding it stalls a producer there.
	mailLater = queueKind.Ref("mail, later")

	errChildFails = errors.New("the child fails")
)

// putEach adds the letters of items, one by one.
func putEach(tx *actors.Tx, put func(protocol.Tx, string) error, items string) func() error {
	return func() (err error) {
		for item := range strings.SplitSeq(items, "") {
			err = errors.Join(err, put(tx, item))
		}
		return err
	}
}

func commitEach(r *rig, put func(protocol.Tx, string) error, items string) {
	r.Helper()
	tx := r.begin()
	r.goesOn(putEach(tx, put, items))
	r.goesOn(tx.Commit)
}

// takesItem is a call that must take want, or find nothing if want is empty.
func takesItem(tx *actors.Tx, take func(protocol.Tx) (string, bool, error), want string) func() error {
	return func() error {
		got, ok, err := take(tx)
		if err == nil && (got != want || ok != (want != "")) {
			return errors.New("took [" + got + "], want [" + want + "]")
		}
		return err
	}
}

// allItems takes everything, and rolls back.
func allItems(r *rig, take func(protocol.Tx) (string, bool, error)) (items string) {
	r.Helper()
	tx := r.begin()
	for more := true; more; {
		item, ok, err := take(tx)
		r.ok(err)
		items, more = items+item, ok
	}
	r.ok(tx.Rollback())
	return items
}

func TestQueueProducersDoNotWaitAndKeepCommitOrder(t *testing.T) {
	bothWays(t, func(r *rig) {
		first, second, rejected := r.begin(), r.begin(), r.begin()
		r.goesOn(putEach(first, mail.Enqueue, "a"))
		r.goesOn(putEach(second, mail.Enqueue, "cd"))
		r.goesOn(putEach(rejected, mail.Enqueue, "x"))
		r.goesOn(putEach(first, mail.Enqueue, "b"))
		r.goesOn(second.Commit)
		r.goesOn(first.Commit)
		r.ok(rejected.Rollback())
		same(r, "items", allItems(r, mail.Dequeue), "cdab")
		r.reopen()
		same(r, "items after a restart", allItems(r, mail.Dequeue), "cdab")
	}, queueKind)
}

func TestQueueProducerCommitsBesideConsumer(t *testing.T) {
	bothWays(t, func(r *rig) {
		commitEach(r, mail.Enqueue, "a")
		consumer := r.begin()
		r.goesOn(takesItem(consumer, mail.Dequeue, "a"))
		commitEach(r, mail.Enqueue, "bc")
		r.goesOn(takesItem(consumer, mail.Dequeue, "b"))
		r.ok(consumer.Rollback())
		same(r, "items", allItems(r, mail.Dequeue), "abc")
	}, queueKind)
}

func TestQueueConsumerPassesCommittingProducerWhileCommittedItemsRemain(t *testing.T) {
	bothWays(t, func(r *rig) {
		commitEach(r, mail.Enqueue, "a")
		obstacle, producer, consumer := r.begin(), r.begin(), r.begin()
		r.ok(errOf(mailLater.Len(obstacle)))
		r.ok(errors.Join(mail.Enqueue(producer, "b"), mailLater.Enqueue(producer, "z")))
		commit := r.waits(producer.Commit)

		r.goesOn(takesItem(consumer, mail.Dequeue, "a"))
		uncommitted := r.waits(takesItem(consumer, mail.Dequeue, "b"))
		r.ok(obstacle.Rollback())
		r.ok(errors.Join(commit.result(), uncommitted.result(), consumer.Commit()))
		r.reopen()
		same(r, "items", allItems(r, mail.Dequeue), "")
	}, queueKind)
}

func TestQueueConsumersTakeTurns(t *testing.T) {
	bothWays(t, func(r *rig) {
		commitEach(r, mail.Enqueue, "ab")
		first, second := r.begin(), r.begin()
		r.goesOn(takesItem(first, mail.Dequeue, "a"))
		next := r.waits(takesItem(second, mail.Dequeue, "a"))
		commitEach(r, mail.Enqueue, "c")
		r.ok(first.Rollback())
		r.ok(next.result())
	}, queueKind)
}

func TestQueueFoundEmptyHoldsBackOnlyCommits(t *testing.T) {
	bothWays(t, func(r *rig) {
		first, second, producer := r.begin(), r.begin(), r.begin()
		r.goesOn(putEach(producer, mail.Enqueue, "a"))
		r.goesOn(takesItem(first, mail.Dequeue, ""))
		r.goesOn(takesItem(second, mail.Dequeue, ""))
		commit := r.waits(producer.Commit)
		r.ok(first.Commit())
		commit.stillWaits()
		r.ok(second.Commit())
		r.ok(commit.result())
	}, queueKind)
}

func TestQueueShowsOwnItemsAndUndoesChildren(t *testing.T) {
	bothWays(t, func(r *rig) {
		tx, other := r.begin(), r.begin()
		r.ok(mail.Enqueue(tx, "a"))
		r.is(tx.Nested(func(child *actors.Tx) error {
			r.ok(putEach(child, mail.Enqueue, "xy")())
			r.ok(takesItem(child, mail.Dequeue, "a")())
			return errChildFails
		}), errChildFails)
		n, err := mail.Len(tx)
		r.ok(err)
		same(r, "length", n, 1)

		r.goesOn(putEach(other, mail.Enqueue, "b"))
		commit := r.waits(other.Commit)
		r.ok(errors.Join(tx.Commit(), commit.result()))
		r.reopen()
		same(r, "items", allItems(r, mail.Dequeue), "ab")
	}, queueKind)
}

func TestQueuesRefuseWhatWouldNotReadBack(t *testing.T) {
	type loop struct{ Next *loop }
	endless := new(loop)
	endless.Next = endless
	queues, workQueues := objects.Queues[*loop]("queue"), objects.WorkQueues[*loop]("work")
	q, w := queues.Ref("q"), workQueues.Ref("w")
	bothWays(t, func(r *rig) {
		tx := r.begin()
		r.says(q.Enqueue(tx, endless), "cannot be stored")
		r.says(w.Add(tx, endless), "cannot be stored")
		inQueue, err1 := q.Len(tx)
		inWork, err2 := w.Len(tx)
		r.ok(errors.Join(err1, err2, tx.Commit()))
		same(r, "items", inQueue+inWork, 0)

		r.is(errOf(w.Await(tx)), actors.ErrTxDone)
		_, _, err := q.Dequeue(tx)
		r.is(err, actors.ErrTxDone)
		r.says(errOf(objects.Queue[int]{}.Len(r.begin())), "no kind")
		r.says(errOf(objects.WorkQueue[int]{}.Await(r.begin())), "no kind")
	}, queues, workQueues)
}
