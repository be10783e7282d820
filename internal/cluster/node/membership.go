package node

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/storage/arbiter"
)

// Heartbeats come this close together while partitions are on the move.
const leastPause, hurriedPause = 5 * time.Millisecond, 50 * time.Millisecond

// membership belongs to whoever runs the heartbeat.
type membership struct {
	self   arbiter.Epoch // zero between two incarnations
	viewed time.Time     // the last view is no older than this
	// holdings keep an ownership that is over until the arbiter agrees, so that its
	// epoch is never taken up again.
	holdings map[arbiter.Partition]*holding
	ready    chan struct{}
	wasReady bool
}

type holding struct {
	ownership *message.Ownership
	surplus   time.Time // since when it should be another's
}

// lease is what the last heartbeats say of the node's membership.
type lease struct {
	until time.Time
	// While renewals fail, failure is why, and tolerated is until when that may
	// be only a busy machine.
	failure   error
	tolerated time.Time
}

var errLapsed = fmt.Errorf("%w: the node's lease has run out", message.ErrInterrupted)

// checkLease is the Lease of every ownership.
func (n *Node) checkLease() error {
	switch l := n.lease.Load(); {
	case time.Now().Before(l.until):
		return nil
	case l.failure != nil && time.Now().After(l.tolerated):
		return fmt.Errorf("%w: %s", errNoArbiter, l.failure.Error())
	}
	return errLapsed
}

func (n *Node) keepMembership() {
	for n.sleep(leastPause) {
		balanced, err := n.beat(n.ctx)
		pause := n.config.heartbeat()
		if err == nil && !balanced {
			pause = min(pause, hurriedPause)
		}
		n.dispatchUnrouted()
		select {
		case <-n.ctx.Done():
		case <-n.wakeups:
		case <-time.After(pause):
		}
	}
}

// beat renews the lease, and takes a step towards the node's rightful share.
func (n *Node) beat(ctx context.Context) (balanced bool, err error) {
	start, last := time.Now(), n.lease.Load()
	view, err := n.renew(ctx)
	switch {
	case errors.Is(err, arbiter.ErrFenced):
		n.local.Logger.Warn("commute: this node was taken for dead, and joins again")
		n.endIncarnation()
		return false, nil
	case err != nil:
		next := &lease{until: last.until, failure: err, tolerated: last.tolerated}
		if last.failure == nil && ctx.Err() == nil {
			n.local.Logger.Warn("commute: the node cannot renew its lease", "error", err)
			next.tolerated = time.Now().Add(2 * n.config.Lease)
		}
		n.lease.Store(next)
		return false, err
	}
	n.lease.Store(&lease{until: start.Add(n.config.Lease)})
	n.viewed = start
	return n.follow(ctx, view)
}

func (n *Node) renew(ctx context.Context) (view arbiter.View, err error) {
	if n.self == 0 {
		me := arbiter.Member{Address: n.net.Address(), Version: Version, Kinds: slices.Sorted(maps.Keys(n.local.Kinds))}
		if n.self, err = n.local.Journal.Join(ctx, me, n.config.Lease); err != nil {
			return view, err
		}
		n.local.Logger.Info("commute: joined the cluster", "address", me.Address, "epoch", n.self)
	}
	return n.local.Journal.Renew(ctx, n.self, n.config.Lease)
}

// endIncarnation drops all that the node had under its epoch.
func (n *Node) endIncarnation() {
	n.endOwnerships()
	n.self = 0
	n.lease.Store(new(lease))
	n.mu.Lock()
	defer n.mu.Unlock()
	n.keepPeers(nil)
	for s := range n.inbounds {
		s.conn.Close()
	}
}

func (n *Node) endOwnerships() {
	for _, h := range n.holdings {
		h.ownership.End()
	}
	clear(n.holdings)
	n.routes.Store(new(routes))
	n.local.Retire()
}

func (n *Node) follow(ctx context.Context, view arbiter.View) (balanced bool, err error) {
	var ending []arbiter.Epoch
	// A Join whose answer was lost leaves a member that nobody is.
	members := slices.DeleteFunc(view.Members, func(m arbiter.Member) bool {
		ghost := m.Address == n.net.Address() && m.Epoch != n.self
		if ghost {
			ending = append(ending, m.Epoch)
		}
		return ghost
	})

	next := &routes{self: n.self, ownerships: map[arbiter.Partition]*message.Ownership{}, owners: view.Owners}
	var free []arbiter.Partition
	balanced, hasShare, retire := true, true, false
	for kind := range n.local.Kinds {
		for number := range partitions {
			p := arbiter.Partition{Kind: kind, Number: number}
			owner, rightful := view.Owners[p], rightfulOwner(p, members)
			balanced = balanced && owner.Member == rightful
			hasShare = hasShare && (rightful != n.self || owner.Member == n.self)
			if owner.Member == 0 && rightful == n.self {
				free = append(free, p)
			}
			h, lost := n.hold(p, owner)
			retire = retire || lost
			switch {
			case h == nil:
			case h.ownership.Over() || n.isDue(h, rightful):
				h.ownership.End()
				ending, retire = append(ending, owner.Epoch), true
			default:
				next.ownerships[p] = h.ownership
			}
		}
	}
	n.routes.Store(next)
	n.mu.Lock()
	n.keepPeers(members)
	n.mu.Unlock()
	if retire {
		n.local.Retire()
	}
	if !n.wasReady && hasShare && n.unreached() == nil {
		n.wasReady = true
		close(n.ready)
	}
	return balanced, n.trade(ctx, ending, free)
}

// hold brings the holding of one partition in outbound connection with the arbiter.
func (n *Node) hold(p arbiter.Partition, owner arbiter.Owner) (h *holding, lost bool) {
	h = n.holdings[p]
	if lost = h != nil && h.ownership.Epochs[1] != owner.Epoch; lost {
		h.ownership.End()
		delete(n.holdings, p)
		h = nil
	}
	if h == nil && owner.Member == n.self {
		h = &holding{ownership: &message.Ownership{Epochs: [2]arbiter.Epoch{n.self, owner.Epoch}, Lease: n.checkLease}}
		n.holdings[p] = h
	}
	return h, lost
}

// isDue reports whether to hand a partition over now. None goes to a member that
// this one cannot reach, such as one with a bad certificate.
func (n *Node) isDue(h *holding, rightful arbiter.Epoch) bool {
	if rightful == n.self || !n.reaches(rightful) {
		h.surplus = time.Time{}
		return false
	}
	if h.surplus.IsZero() {
		h.surplus = time.Now()
	}
	return h.ownership.Links.Load() == 0 || time.Since(h.surplus) >= n.config.grace()
}

// trade gives up and claims partitions, and has every node look again.
func (n *Node) trade(ctx context.Context, ending []arbiter.Epoch, free []arbiter.Partition) (err error) {
	if len(ending) > 0 {
		err = n.local.Journal.End(ctx, ending...)
	}
	if len(free) > 0 && err == nil {
		err = n.local.Journal.Claim(ctx, n.self, free)
	}
	if len(ending)+len(free) > 0 && err == nil {
		n.local.Logger.Info("commute: partitions moved", "given", len(ending), "claimed", len(free))
		signal(n.wakeups)
		n.announceOwners()
	}
	return err
}
