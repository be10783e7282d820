package node_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

func TestC6ADeadlockAcrossNodesHasOneVictim(t *testing.T) {
	for _, size := range []int{2, 3} {
		t.Run(fmt.Sprint(size, " nodes"), func(t *testing.T) {
			r := newRig(t)
			var members []*member
			for range size {
				members = append(members, r.join())
			}
			var txs []*actors.Tx
			var ids, names []string
			for i, m := range members {
				txs, ids = append(txs, r.begin(m)), append(ids, r.idAt(m, "account"))
				names = append(names, txs[i].ID().String(), ids[i])
				r.ok(accounts.Ref(ids[i]).Deposit(txs[i], 1))
			}
			var ends []<-chan error
			for i, tx := range txs {
				ends = append(ends, start(func() error {
					if _, err := accounts.Ref(ids[(i+1)%size]).Balance(tx); err != nil {
						return err
					}
					return tx.Commit()
				}))
			}
			youngest := size - 1
			r.is(<-ends[youngest], actors.ErrDeadlock, names...)
			r.reads(members[0].rt, 0, accounts.Ref(ids[youngest]).Balance)
			for i := range youngest {
				r.ok(<-ends[i])
				r.reads(members[0].rt, 1, accounts.Ref(ids[i]).Balance)
			}
		})
	}
}

func TestTheWaitLimitCrossesNodes(t *testing.T) {
	r := newRig(t)
	r.options = append(r.options, actors.WithWaitLimit(50*time.Millisecond))
	owner, caller := r.join(), r.join()
	account, holder := r.accountAt(owner), r.begin(owner)
	r.ok(account.Deposit(holder, 1))
	err := caller.rt.Run(r.ctx, func(tx *actors.Tx) error { return errOf(account.Balance(tx)) })
	r.is(err, actors.ErrWaitLimit, holder.ID().String())
	r.ok(holder.Commit())
}

func TestACancelledWaiterLeavesAnotherNode(t *testing.T) {
	r := newRig(t)
	owner, caller := r.join(), r.join()
	account, holder := r.accountAt(owner), r.begin(owner)
	r.ok(account.Deposit(holder, 1))
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	waiter := start(func() error {
		return caller.rt.Run(ctx, func(tx *actors.Tx) error {
			if err := account.Deposit(tx, 10); err != nil {
				return err
			}
			return errOf(account.Balance(tx))
		})
	})
	r.untilWaits(owner, 1)
	cancel()
	r.is(<-waiter, context.Canceled)
	r.untilWaits(owner, 0)
	r.ok(holder.Commit())
	r.reads(caller.rt, 1, account.Balance)
}

func TestABrokenTypeRejectsOtherNodesTransactions(t *testing.T) {
	r := newRig(t)
	owner, caller := r.join(), r.join()
	tally := tallies.Ref(r.idAt(owner, "tally"))
	r.ok(r.run(caller.rt, func(tx *actors.Tx) error { return errOf(add.Do(tx, tally, 1)) }))
	bystander := r.begin(caller)
	r.ok(errOf(add.Do(bystander, tally, 100)))
	r.says(r.run(caller.rt, func(tx *actors.Tx) error { return errOf(add.Do(tx, tally, fatal)) }), "broken", "unlucky")
	r.reads(owner.rt, 1, sumOf(tally))
	r.says(bystander.Commit(), "broken")
}

func TestAwaitOnAnotherNodeOutlivesItsOwner(t *testing.T) {
	r := newRig(t)
	owner, caller := r.join(), r.join()
	queue := jobs.Ref(r.idAt(owner, "job"))
	for job, producer := range []*member{owner, caller} {
		var got int
		begun := make(chan struct{}, 1)
		taken := start(func() error {
			return caller.rt.Run(r.ctx, func(tx *actors.Tx) (err error) {
				select {
				case begun <- struct{}{}:
				default:
				}
				got, err = queue.Await(tx)
				return err
			})
		})
		<-begun
		r.reads(caller.rt, 0, r.accountAt(owner).Balance) // a round trip, for Await to arrive
		if producer == caller {
			r.ok(owner.rt.Close())
		}
		r.ok(r.run(producer.rt, func(tx *actors.Tx) error { return queue.Add(tx, job+7) }))
		if r.ok(<-taken); got != job+7 {
			t.Fatalf("took %d, want %d", got, job+7)
		}
	}
	// The caller logged the operation that the owner chose.
	r.ok(caller.rt.Close())
	r.reads(r.alone(), 0, func(tx protocol.Tx) (int64, error) { n, err := queue.Len(tx); return int64(n), err })
}

func TestACycleThroughAQueueAcrossNodesHasNoVictim(t *testing.T) {
	r := newRig(t)
	a, b := r.join(), r.join()
	here, there := r.accountAt(a), r.accountAt(b)
	first, writer, second := r.begin(a), r.begin(b), r.begin(b)
	r.ok(errOf(here.Balance(first)))
	r.ok(there.Deposit(second, 1))
	finish := func(tx *actors.Tx, op func() error) <-chan error {
		return start(func() error { return errors.Join(op(), tx.Commit()) })
	}
	wrote := finish(writer, func() error { return here.Deposit(writer, 1) })
	r.untilWaits(a, 1)
	queued := finish(second, func() error { return errOf(here.Balance(second)) })
	r.untilWaits(a, 2)
	r.ok(<-finish(first, func() error { return errOf(there.Balance(first)) }))
	r.ok(errors.Join(<-queued, <-wrote))
}

func TestADeadlockThroughAnAwaitingConsumerIsFoundAcrossNodes(t *testing.T) {
	r, queues := newRig(t), objects.Queues[int]("queue")
	r.options = append(r.options, actors.WithKinds(queues))
	a, b := r.join(), r.join()
	line, here, there := queues.Ref(r.idAt(a, "queue")), r.accountAt(a), r.accountAt(b)
	txs := []*actors.Tx{r.begin(a), r.begin(a), r.begin(b)}
	var awaits []<-chan error
	for i, tx := range txs {
		r.ok([]objects.Account{here, here, there}[i].Deposit(tx, 1))
		awaits = append(awaits, start(func() error { return errOf(line.Await(tx)) }))
		r.untilWaits(a, i+1)
	}
	r.ok(r.run(a.rt, func(tx *actors.Tx) error {
		return errors.Join(line.Enqueue(tx, 1), line.Enqueue(tx, 2), line.Enqueue(tx, 3))
	}))
	r.ok(<-awaits[0])
	r.ok(errOf(there.Balance(txs[0])))
	r.is(<-awaits[2], actors.ErrDeadlock)
	r.ok(errors.Join(txs[0].Commit(), <-awaits[1]))
}

func TestARetryLearnsAcrossNodes(t *testing.T) {
	const clients = 8
	r := newRig(t)
	owner, caller := r.join(), r.join()
	account := r.accountAt(owner)
	var read sync.WaitGroup
	read.Add(clients)
	var calls atomic.Int64
	var ends []<-chan error
	for range clients {
		allHaveRead := sync.OnceFunc(func() { read.Done(); read.Wait() })
		ends = append(ends, start(func() error {
			return caller.rt.Run(r.ctx, func(tx *actors.Tx) error {
				calls.Add(1)
				_, err := account.Balance(tx)
				allHaveRead()
				return errors.Join(err, account.Deposit(tx, 1))
			})
		}))
	}
	for _, end := range ends {
		r.ok(<-end)
	}
	r.reads(owner.rt, clients, account.Balance)
	if n := calls.Load(); n >= 2*clients {
		t.Errorf("%d clients called their functions %d times, so some lost twice", clients, n)
	}
}

func TestRetriesThatReadTheLastKeyTakeTurnsAcrossNodes(t *testing.T) {
	r, kind := newRig(t), objects.Maps[int, int]("orders")
	r.options = append(r.options, actors.WithKinds(kind))
	owner, caller := r.join(), r.join()
	orders, winner := kind.Ref(r.idAt(owner, "orders")), r.begin(owner)
	last := func(tx *actors.Tx) (int, error) { e, _, err := orders.Select().Last(tx); return e.Key, err }
	r.ok(errOf(last(winner)))

	var read sync.WaitGroup
	read.Add(2)
	won, reread, goOn := make(chan struct{}), make(chan struct{}, 64), make(chan struct{})
	client := func() <-chan error {
		retry := false
		return start(func() error {
			return caller.rt.Run(r.ctx, func(tx *actors.Tx) error {
				if retry {
					<-won
				}
				n, err := last(tx)
				if retry {
					reread <- struct{}{}
					<-goOn
				} else {
					retry = true
					read.Done()
					read.Wait()
				}
				return errors.Join(err, orders.Put(tx, n+1, 0))
			})
		})
	}
	first, second := client(), client()
	read.Wait()
	r.ok(errors.Join(orders.Put(winner, 1, 0), winner.Commit()))
	close(won)
	<-reread
	r.until("the other retry reads or waits", func() bool {
		return len(reread) > 0 || slices.ContainsFunc(owner.local.Coordinator.Waits(), func(w *message.Wait) bool { return w.Op == "seek" })
	})
	if len(reread) > 0 {
		t.Error("both retries have read the last key")
	}
	close(goOn)
	r.ok(errors.Join(<-first, <-second))
}
