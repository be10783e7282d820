package node_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/cluster/node"
)

// record keeps each packet for a replay, and passes it on unless it is held.
// The function that it returns ends that, and delivers them all, newest first.
func (r *rig) record(hold bool) (count func() int, replay func()) {
	var mu sync.Mutex
	var packets []func()
	r.lossy.Intercept(func(_, _ string, deliver func()) {
		mu.Lock()
		packets = append(packets, deliver)
		mu.Unlock()
		if !hold {
			deliver()
		}
	})
	count = func() int {
		mu.Lock()
		defer mu.Unlock()
		return len(packets)
	}
	return count, func() {
		r.lossy.Intercept(nil)
		mu.Lock()
		all := packets
		mu.Unlock()
		for i := range all {
			all[len(all)-1-i]()
		}
	}
}

func TestC1ARepeatedMessageExecutesOnce(t *testing.T) {
	r := newRig(t)
	owner, caller := r.join(), r.join()
	account := r.accountAt(owner)
	_, replay := r.record(false)
	r.lossy.SetFaults(0, 1, 0)
	tx := r.begin(caller)
	r.ok(account.Deposit(tx, 5))
	r.ok(account.Deposit(tx, 2))
	r.ok(tx.Commit())
	r.reads(owner.rt, 7, account.Balance)
	replay()
	r.reads(caller.rt, 7, account.Balance)
	if r.lossy.Counts().Repeated == 0 {
		t.Error("nothing was repeated")
	}
}

func TestC2AnOperationThatItsRejectOvertakesHoldsNothing(t *testing.T) {
	r := newRig(t)
	owner, caller := r.join(), r.join()
	account := r.accountAt(owner)
	r.ok(r.run(caller.rt, deposit(1, account)))
	r.reads(owner.rt, 1, account.Balance)

	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	tx, err := caller.rt.Begin(ctx)
	r.ok(err)
	count, replay := r.record(true)
	deposited := start(func() error { return account.Deposit(tx, 5) })
	// A packet that gets no answer is sent again, so the message is among the next few.
	sent := func() {
		before := count()
		r.until("packets are sent", func() bool { return count() >= before+3 })
	}
	sent()
	cancel()
	r.is(<-deposited, context.Canceled)
	sent()
	replay()
	r.is(tx.Rollback(), actors.ErrTxDone)
	replay()
	r.reads(owner.rt, 1, account.Balance)
	r.reads(caller.rt, 1, account.Balance)
}

func TestC9ACutLinkFailsCallsAndHoldsNothing(t *testing.T) {
	r := newRig(t)
	r.config.Lease, r.config.Network.Timeout = 1500*time.Millisecond, 1500*time.Millisecond
	a, b := r.join(), r.join()
	atA, atB := r.accountAt(a), r.accountAt(b)

	// The link goes while the transaction holds an object on each side.
	isCut := false
	var err error
	r.until("the link is cut", func() bool {
		err = a.rt.Run(r.ctx, func(tx *actors.Tx) error {
			if err := deposit(5, atA, atB)(tx); err != nil {
				return err
			}
			r.cut(a, b, true)
			isCut = true
			return atB.Deposit(tx, 5)
		})
		return isCut
	})
	r.is(err, node.ErrUnreachable, b.address.Load().(string))
	r.is(b.rt.Run(r.ctx, deposit(5, atB, atA)), node.ErrUnreachable, a.address.Load().(string))
	r.reads(a.rt, 0, atA.Balance)
	r.reads(b.rt, 0, atB.Balance)

	r.cut(a, b, false)
	r.ok(errors.Join(r.run(a.rt, deposit(1, atA, atB)), r.run(b.rt, deposit(1, atA, atB))))
	r.reads(a.rt, 2, atB.Balance)
	r.reads(b.rt, 2, atA.Balance)
}
