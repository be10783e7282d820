package node

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/commute/commute/internal/arbiter"
	"github.com/commute/commute/internal/message"
	"github.com/commute/commute/internal/network"
	"github.com/commute/commute/internal/node/wire"
)

// peer is another member.
type peer struct {
	address string
	line    *line
	dialled time.Time
	// While it has no line that is open, lost is since when, and failure is why.
	lost    time.Time
	failure error
}

// line is a connection on which this node's transactions visit a peer.
type line struct {
	n         *Node
	peer      *peer
	conn      *network.Conn
	self      arbiter.Epoch
	epoch     arbiter.Epoch // zero until it is open
	trips     map[uint64]*trip
	sentWaits []byte
}

// open returns the peer's line if it can be used, or nil. p may be nil.
func (p *peer) open() *line {
	if p == nil || p.line == nil || p.line.epoch == 0 {
		return nil
	}
	return p.line
}

func (p *peer) unreachable() error {
	return fmt.Errorf("%w: %s is a member, but has given no answer for %v: %s", ErrUnreachable,
		p.address, time.Since(p.lost).Round(time.Millisecond), cmp.Or(p.failure, errors.New("no reply yet")).Error())
}

// keepPeers dials the other members, and cuts off those that have gone. It needs mu.
func (n *Node) keepPeers(members []arbiter.Member) {
	isMember := func(epoch arbiter.Epoch) bool {
		return slices.ContainsFunc(members, func(m arbiter.Member) bool { return m.Epoch == epoch })
	}
	for epoch, p := range n.peers {
		if isMember(epoch) {
			continue
		}
		delete(n.peers, epoch)
		if p.line != nil {
			p.line.conn.Close()
		}
	}
	// A caller joined before its hello, so a later view that lacks it is final.
	for s := range n.services {
		if !s.greeted.IsZero() && s.greeted.Before(n.viewed) && !isMember(s.caller) {
			s.conn.Close()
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
		if p.line == nil && time.Since(p.dialled) >= n.config.heartbeat()/2 {
			p.line, p.dialled = &line{n: n, peer: p, self: n.self, trips: map[uint64]*trip{}}, time.Now()
			p.line.conn = n.net.Dial(p.address, p.line)
			hello := &wire.Hello{Version: Version, Caller: uint64(n.self), Owner: uint64(m.Epoch)}
			p.line.send(&wire.Request{Body: &wire.Request_Hello{Hello: hello}})
		}
	}
}

func (n *Node) reaches(member arbiter.Epoch) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.peers[member].open() != nil
}

// unreached returns an error that names a peer with no open line, if there is one.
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
		if l := p.open(); l != nil {
			l.send(&wire.Request{Body: &wire.Request_OwnersChanged{}})
		}
	}
}

func (l *line) send(request *wire.Request) { l.conn.Send(marshal(request)) }

// Receive implements [network.Handler].
func (l *line) Receive(data []byte) {
	n, reply := l.n, new(wire.Reply)
	err := proto.Unmarshal(data, reply)
	n.mu.Lock()
	if err != nil {
		l.conn.Close()
	}
	t := l.trips[reply.Visit]
	var tell func()
	switch body := reply.Body.(type) {
	case *wire.Reply_Welcome:
		if l.epoch == 0 {
			l.epoch, l.peer.failure = arbiter.Epoch(body.Welcome), nil
			signal(n.nudges)
		}
	default:
		if t != nil && err == nil {
			tell = t.receive(reply)
		}
	}
	n.mu.Unlock()
	if tell != nil {
		tell()
	}
}

// Closed implements [network.Handler]. A transaction that is committing goes on,
// and the arbiter decides between it and the peer.
func (l *line) Closed(why error) {
	n, p := l.n, l.peer
	why = cmp.Or(why, errors.New("the connection was closed"))
	var open, rejecting []message.Caller
	n.mu.Lock()
	p.line, p.failure = nil, why
	if l.epoch != 0 {
		p.lost = time.Now()
		signal(n.nudges)
	}
	for _, t := range l.trips {
		if t.line = nil; t.rejecting {
			rejecting = append(rejecting, t.caller)
		} else {
			open = append(open, t.caller)
		}
	}
	l.trips = nil
	n.mu.Unlock()

	err := fmt.Errorf("%w: the link to %s was lost: %s", message.ErrInterrupted, p.address, why.Error())
	for _, caller := range open {
		caller.Abort(err)
	}
	for _, caller := range rejecting {
		caller.Rejected()
	}
}
