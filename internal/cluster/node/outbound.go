package node

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/commute/commute/internal/cluster/transport"
	"github.com/commute/commute/internal/cluster/wire"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/storage/arbiter"
)

// peer is another member.
type peer struct {
	address  string
	outbound *outbound
	dialled  time.Time
	// While no connection to it is open, lost is since when, and failure is why.
	lost    time.Time
	failure error
}

// outbound is a connection that this node dialled. It carries this node's remote branches
// to one peer.
type outbound struct {
	n         *Node
	peer      *peer
	conn      *transport.Conn
	self      arbiter.Epoch
	epoch     arbiter.Epoch // zero until it is open
	branches  map[uint64]*remoteBranch
	sentWaits []byte
}

// open returns the peer's outbound connection if it can be used, or nil. p may be nil.
func (p *peer) open() *outbound {
	if p == nil || p.outbound == nil || p.outbound.epoch == 0 {
		return nil
	}
	return p.outbound
}

func (p *peer) unreachable() error {
	return fmt.Errorf("%w: %s is a member, but has given no answer for %v: %s", ErrUnreachable,
		p.address, time.Since(p.lost).Round(time.Millisecond), cmp.Or(p.failure, errors.New("no reply yet")).Error())
}

// syncPeers dials the other members, and cuts off those that have gone. It needs mu.
func (n *Node) syncPeers(members []arbiter.Member) {
	isMember := func(epoch arbiter.Epoch) bool {
		return slices.ContainsFunc(members, func(m arbiter.Member) bool { return m.Epoch == epoch })
	}
	for epoch, p := range n.peers {
		if isMember(epoch) {
			continue
		}
		delete(n.peers, epoch)
		if p.outbound != nil {
			p.outbound.conn.Close()
		}
	}
	// A caller joins before it says hello. So if a view taken after the hello lacks it,
	// it has left or been fenced.
	for in := range n.inbounds {
		if !in.greeted.IsZero() && in.greeted.Before(n.viewed) && !isMember(in.caller) {
			in.conn.Close()
		}
	}
	for _, m := range members {
		if m.Epoch == n.self {
			continue
		}
		p := n.peers[m.Epoch]
		if p == nil {
			p = &peer{address: m.Address, lost: time.Now()}
			n.peers[m.Epoch] = p
		}
		if p.outbound == nil && time.Since(p.dialled) >= n.config.heartbeatInterval()/2 {
			p.outbound, p.dialled = &outbound{n: n, peer: p, self: n.self, branches: map[uint64]*remoteBranch{}}, time.Now()
			p.outbound.conn = n.transport.Dial(p.address, p.outbound)
			hello := &wire.Hello{Version: Version, Caller: uint64(n.self), Owner: uint64(m.Epoch)}
			p.outbound.send(&wire.Request{Body: &wire.Request_Hello{Hello: hello}})
		}
	}
}

func (n *Node) reaches(member arbiter.Epoch) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.peers[member].open() != nil
}

// unreached returns an error that names a peer with no open outbound connection, if there is one.
func (n *Node) unreached() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range n.peers {
		if p.open() == nil {
			return p.unreachable()
		}
	}
	return nil
}

func (n *Node) announceOwners() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range n.peers {
		if out := p.open(); out != nil {
			out.send(&wire.Request{Body: &wire.Request_OwnersChanged{}})
		}
	}
}

func (out *outbound) send(request *wire.Request) { out.conn.Send(marshal(request)) }

// Receive implements [transport.Handler].
func (out *outbound) Receive(data []byte) {
	n, reply := out.n, new(wire.Reply)
	err := proto.Unmarshal(data, reply)
	n.mu.Lock()
	if err != nil {
		out.conn.Close()
	}
	b := out.branches[reply.Branch]
	var tell func()
	switch body := reply.Body.(type) {
	case *wire.Reply_Welcome:
		if out.epoch == 0 {
			out.epoch, out.peer.failure = arbiter.Epoch(body.Welcome), nil
			signal(n.wakeups)
		}
	default:
		if b != nil && err == nil {
			tell = b.receive(reply)
		}
	}
	n.mu.Unlock()
	if tell != nil {
		tell()
	}
}

// Closed implements [transport.Handler]. It aborts the transactions that used the
// connection. One that is already committing goes on: its write races with the peer's
// ending of the connection's epoch, and the arbiter decides which came first.
func (out *outbound) Closed(why error) {
	n, p := out.n, out.peer
	why = cmp.Or(why, errors.New("the connection was closed"))
	var open, rejecting []message.Caller
	n.mu.Lock()
	p.outbound, p.failure = nil, why
	if out.epoch != 0 {
		p.lost = time.Now()
		signal(n.wakeups)
	}
	for _, b := range out.branches {
		if b.outbound = nil; b.rejecting {
			rejecting = append(rejecting, b.caller)
		} else {
			open = append(open, b.caller)
		}
	}
	out.branches = nil
	n.mu.Unlock()

	err := fmt.Errorf("%w: the link to %s was lost: %s", message.ErrInterrupted, p.address, why.Error())
	for _, caller := range open {
		caller.Abort(err)
	}
	for _, caller := range rejecting {
		caller.Rejected()
	}
}
