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

// Membership decides which node owns each partition. Nodes join, leave and die at any
// time, and there is no leader to assign their work. Instead each node sends the arbiter
// a heartbeat, which renews its lease, fences the members whose leases have run out, and
// returns a view: the members, and the owner of each partition. From the members, every
// node computes the same preferred owner for each partition. It gives up those that
// should be another's, and claims those that should be its own and are free.
//
// The invariant is that a partition has at most one live epoch, and that a node never
// resumes an ownership that it has ended. Nodes may act on views of different ages. That
// can delay a handover, but cannot let two owners commit.
//
//	Node B joins, and is now the preferred owner of a partition that A has.
//	T1 is open on an object there, so A waits, for up to a quarter of a lease.
//	A ends its ownership, which interrupts T1 if it is still open, and then the epoch.
//	B sees the partition free, and claims it under a new epoch.
//	T2, which found no owner meanwhile and waited, is sent to B.
//
// A node that finds itself fenced drops all its objects, and joins again as a new
// incarnation, with a new epoch.

// Heartbeats come this close together while partitions are on the move.
const leastPause, hurriedPause = 5 * time.Millisecond, 50 * time.Millisecond

// membership is used only by the goroutine that sends heartbeats, so it has no lock.
type membership struct {
	self   arbiter.Epoch // zero between two incarnations
	viewed time.Time     // the last view is no older than this
	// owned keeps an ownership that has ended until the arbiter agrees, so that a stale
	// view cannot make the node resume it.
	owned    map[arbiter.Partition]*ownedPartition
	ready    chan struct{}
	wasReady bool
}

type ownedPartition struct {
	ownership     *message.Ownership
	handoverSince time.Time // since when another node has been its preferred owner
}

// lease is what the last heartbeats say of the node's membership.
type lease struct {
	until time.Time
	// While renewals fail, failure is the last error. Until tolerated, the cause may be
	// only a busy machine, so callers get an error that Run retries.
	failure   error
	tolerated time.Time
}

var errLeaseExpired = fmt.Errorf("%w: the node's lease has run out", message.ErrInterrupted)

// checkLease fails unless the lease is current. It is each [message.Ownership]'s Lease.
func (n *Node) checkLease() error {
	switch l := n.lease.Load(); {
	case time.Now().Before(l.until):
		return nil
	case l.failure != nil && time.Now().After(l.tolerated):
		return fmt.Errorf("%w: %s", errNoArbiter, l.failure.Error())
	}
	return errLeaseExpired
}

func (n *Node) runHeartbeats() {
	for n.sleep(leastPause) {
		balanced, err := n.heartbeat(n.ctx)
		pause := n.config.heartbeatInterval()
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

// heartbeat renews the lease, and takes a step towards the node's preferred share.
func (n *Node) heartbeat(ctx context.Context) (balanced bool, err error) {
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
	return n.applyView(ctx, view)
}

func (n *Node) renew(ctx context.Context) (view arbiter.View, err error) {
	if n.self == 0 {
		me := arbiter.Member{Address: n.transport.Address(), Version: Version, Kinds: slices.Sorted(maps.Keys(n.local.Kinds))}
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
	n.syncPeers(nil)
	for in := range n.inbounds {
		in.conn.Close()
	}
}

func (n *Node) endOwnerships() {
	for _, h := range n.owned {
		h.ownership.End()
	}
	clear(n.owned)
	n.routes.Store(new(routes))
	n.local.Retire()
}

// applyView updates the routes and the peers from a view, and then gives up and claims
// partitions. balanced says that every partition was with its preferred owner.
func (n *Node) applyView(ctx context.Context, view arbiter.View) (balanced bool, err error) {
	var ending []arbiter.Epoch
	// A Join whose answer was lost leaves a member with this address and an unused epoch.
	members := slices.DeleteFunc(view.Members, func(m arbiter.Member) bool {
		orphan := m.Address == n.transport.Address() && m.Epoch != n.self
		if orphan {
			ending = append(ending, m.Epoch)
		}
		return orphan
	})

	next := &routes{self: n.self, ownerships: map[arbiter.Partition]*message.Ownership{}, owners: view.Owners}
	var free []arbiter.Partition
	balanced, hasShare, retire := true, true, false
	for kind := range n.local.Kinds {
		for number := range partitions {
			p := arbiter.Partition{Kind: kind, Number: number}
			owner, preferred := view.Owners[p], preferredOwner(p, members)
			balanced = balanced && owner.Member == preferred
			hasShare = hasShare && (preferred != n.self || owner.Member == n.self)
			if owner.Member == 0 && preferred == n.self {
				free = append(free, p)
			}
			h, lost := n.syncOwnership(p, owner)
			retire = retire || lost
			switch {
			case h == nil:
			case h.ownership.Over() || n.handoverDue(h, preferred):
				h.ownership.End()
				ending, retire = append(ending, owner.Epoch), true
			default:
				next.ownerships[p] = h.ownership
			}
		}
	}
	n.routes.Store(next)
	n.mu.Lock()
	n.syncPeers(members)
	n.mu.Unlock()
	if retire {
		n.local.Retire()
	}
	if !n.wasReady && hasShare && n.unreached() == nil {
		n.wasReady = true
		close(n.ready)
	}
	return balanced, n.rebalance(ctx, ending, free)
}

// syncOwnership makes the node's record of one partition agree with the arbiter's. lost
// says that an ownership which the node had is over.
func (n *Node) syncOwnership(p arbiter.Partition, owner arbiter.Owner) (h *ownedPartition, lost bool) {
	h = n.owned[p]
	if lost = h != nil && h.ownership.Epochs[1] != owner.Epoch; lost {
		h.ownership.End()
		delete(n.owned, p)
		h = nil
	}
	if h == nil && owner.Member == n.self {
		h = &ownedPartition{ownership: &message.Ownership{Epochs: [2]arbiter.Epoch{n.self, owner.Epoch}, Lease: n.checkLease}}
		n.owned[p] = h
	}
	return h, lost
}

// handoverDue reports whether to hand a partition over now. None goes to a member that
// this one cannot reach, such as one with a bad certificate.
func (n *Node) handoverDue(h *ownedPartition, preferred arbiter.Epoch) bool {
	if preferred == n.self || !n.reaches(preferred) {
		h.handoverSince = time.Time{}
		return false
	}
	if h.handoverSince.IsZero() {
		h.handoverSince = time.Now()
	}
	return h.ownership.Links.Load() == 0 || time.Since(h.handoverSince) >= n.config.handoverGrace()
}

// rebalance gives up and claims partitions, and has every node look again.
func (n *Node) rebalance(ctx context.Context, ending []arbiter.Epoch, free []arbiter.Partition) (err error) {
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
