package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/cluster/transport"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// Version is that of the protocol between nodes, which includes how objects are
// partitioned. The members of a cluster all have the same.
const Version = 2

// DefaultLease is how long a silent node stays a member.
const DefaultLease = 4 * time.Second

// Config is a node's own settings.
type Config struct {
	Network transport.Config
	Lease   time.Duration
}

// The other times are fractions of the lease.

func (c Config) heartbeatInterval() time.Duration { return c.Lease / 8 }

// handoverGrace is how long a partition's transactions may delay its handover.
func (c Config) handoverGrace() time.Duration { return c.Lease / 4 }

// routingTimeout is how long to wait for an owner. It outlasts the replacement of a dead node.
func (c Config) routingTimeout() time.Duration { return 5 * c.Lease / 2 }

// Node implements [settings.Node].
type Node struct {
	local     settings.Local
	config    Config
	transport *transport.Transport

	ctx        context.Context // ends on Leave
	cancel     context.CancelFunc
	background sync.WaitGroup // the heartbeat, and the search for deadlocks
	serving    sync.WaitGroup // the hosted branches, and inbound connections' calls to the arbiter
	left       chan struct{}  // is closed once Leave has ended the ownerships
	wakeups    chan struct{}  // for an early heartbeat
	reports    chan struct{}  // of other nodes' waits

	routes   atomic.Pointer[routes]
	lease    atomic.Pointer[lease]
	branches atomic.Uint64
	hosted   atomic.Int64
	membership

	// mu guards these, and every peer, outbound and remoteBranch. It is never held
	// during a call to a transaction or an object.
	mu       sync.Mutex
	peers    map[arbiter.Epoch]*peer
	inbounds map[*inbound]struct{}
	unrouted map[*remoteBranch]struct{}
}

// routes say where the partitions are. They are replaced, and never changed.
type routes struct {
	self       arbiter.Epoch
	ownerships map[arbiter.Partition]*message.Ownership
	owners     map[arbiter.Partition]arbiter.Owner
}

// ownership returns the node's current ownership of a partition, or nil.
func (r *routes) ownership(p arbiter.Partition) *message.Ownership {
	if ownership := r.ownerships[p]; !ownership.Over() {
		return ownership
	}
	return nil
}

// Join makes a runtime a member. It returns once the node has reached the others
// and taken its share.
func Join(ctx context.Context, local settings.Local, config Config) (settings.Node, error) {
	config.Lease = cmp.Or(config.Lease, DefaultLease)
	config.Network.System, config.Network.Logger = local.System, local.Logger
	config.Network.Timeout = cmp.Or(config.Network.Timeout, 3*config.Lease/4)
	n := &Node{
		local: local, config: config, left: make(chan struct{}), wakeups: make(chan struct{}, 1), reports: make(chan struct{}, 1),
		peers: map[arbiter.Epoch]*peer{}, inbounds: map[*inbound]struct{}{}, unrouted: map[*remoteBranch]struct{}{},
	}
	n.owned, n.ready = map[arbiter.Partition]*ownedPartition{}, make(chan struct{})
	n.routes.Store(new(routes))
	n.lease.Store(new(lease))
	n.ctx, n.cancel = context.WithCancel(context.Background())

	var err error
	if n.transport, err = transport.Start(config.Network, n.accept); err != nil {
		n.cancel()
		return nil, err
	}
	// Unless the arbiter refuses the node, later heartbeats retry a failure to join.
	if _, err = n.heartbeat(ctx); !errors.Is(err, journal.ErrIncompatible) && !errors.Is(err, journal.ErrInUse) {
		n.background.Go(n.runHeartbeats)
		n.background.Go(n.findDeadlocks)
		err = n.awaitReady(ctx)
	}
	if err != nil {
		n.Leave()
		return nil, fmt.Errorf("commute: cannot join the cluster: %w", err)
	}
	return n, nil
}

func (n *Node) awaitReady(ctx context.Context) error {
	select {
	case <-n.ready:
		return nil
	case <-ctx.Done():
		return errors.Join(ctx.Err(), n.unreached())
	case <-time.After(n.config.routingTimeout()):
		// A share that is merely slow to come is no reason to stay out.
		return cmp.Or(n.checkLease(), n.unreached())
	}
}

// Link implements [settings.Node].
func (n *Node) Link(kind *adt.Kind, id string, caller message.Caller) message.Link {
	p := partitionOf(kind.Name, id)
	if ownership := n.routes.Load().ownership(p); ownership != nil {
		return n.local.Link(ownership, kind, id, caller)
	}
	return &remoteBranch{n: n, number: n.branches.Add(1), partition: p, kind: kind, id: id, caller: caller}
}

// Owns implements [settings.Node].
func (n *Node) Owns(object journal.Object) bool {
	return n.routes.Load().ownership(partitionOf(object.Kind, object.ID)) != nil
}

// Address implements [settings.Node].
func (n *Node) Address() string { return n.transport.Address() }

// Leave implements [settings.Node].
func (n *Node) Leave() {
	for start := time.Now(); n.hosted.Load() > 0 && time.Since(start) < n.config.handoverGrace(); {
		time.Sleep(time.Millisecond)
	}
	n.cancel()
	n.background.Wait()
	n.endOwnerships()
	close(n.left)
	// Peers read a new view when a connection closes, so end the membership before that.
	if n.self != 0 {
		ctx, cancel := context.WithTimeout(context.Background(), n.config.Lease)
		defer cancel()
		if err := n.local.Journal.End(ctx, n.self); err != nil {
			n.local.Logger.Warn("commute: the node could not say that it left, so the others will wait for its lease", "error", err)
		}
	}
	n.transport.Close()
	n.serving.Wait()
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// sleep reports whether the node is still running.
func (n *Node) sleep(d time.Duration) bool {
	select {
	case <-n.ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
