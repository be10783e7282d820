package transport

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/commute/commute/internal/cluster/transport/stream"
)

const (
	namePrefix = "commute-"
	// maxHandshakes bounds the connections that peers have begun and not yet confirmed.
	maxHandshakes = 1024
	// closeGrace is how long Close waits for peers to take what is left to send.
	closeGrace = 250 * time.Millisecond
)

var errReset = errors.New("the peer does not know the connection; it may have restarted")

// A Network is one node's end of all its connections.
type Transport struct {
	address  string
	pid      *actor.PID
	endpoint endpoint
	timeout  time.Duration
	logger   *slog.Logger
	accept   func(*Conn) Handler

	closeOnce sync.Once
	pumps     sync.WaitGroup
	handlers  sync.WaitGroup
	answers   sync.WaitGroup // calls of receive, which may send

	mu         sync.Mutex // taken before a Conn's
	closing    bool       // makes no new connection
	closed     bool       // takes no packet
	conns      map[uint64]*Conn
	incoming   map[origin]*Conn
	handshakes map[*Conn]struct{}
}

// origin is the dialler's end of a connection.
type origin struct {
	address string
	id      uint64
}

// A carrier is an actor system that can reach others.
type endpoint struct {
	system *actor.ActorSystem
	host   string            // where the others reach it
	redial func(host string) // gives up the socket to a host, which may be stuck
	stop   func()
}

// Start joins the network. It calls accept for each connection that a peer dials, on the goroutine
// that then calls the Handler, and possibly before Start has returned.
func Start(config Config, accept func(*Conn) Handler) (*Transport, error) {
	if config.Timeout < 0 {
		return nil, fmt.Errorf("the network's Timeout is negative: %v", config.Timeout)
	}
	n := &Transport{
		timeout:    cmp.Or(config.Timeout, defaultTimeout),
		logger:     cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		accept:     accept,
		conns:      map[uint64]*Conn{},
		incoming:   map[origin]*Conn{},
		handshakes: map[*Conn]struct{}{},
	}
	name := fmt.Sprintf("%s%016x", namePrefix, randomID())
	var err error
	switch {
	case config.Medium != nil:
		system := newSystem()
		stop := config.Medium.Attach(system)
		n.endpoint = endpoint{system: system, host: system.Address(), redial: func(string) {}, stop: stop}
	case runsRemote(config.System):
		n.endpoint, err = borrow(config)
	default:
		n.endpoint, err = listen(config, name, n.timeout, n.unreachable)
	}
	if err != nil {
		return nil, err
	}
	n.address = n.endpoint.host + "/" + name
	n.pid, _ = n.endpoint.system.ProcessRegistry.Add(inlet(n.receive), name)
	return n, nil
}

// Address returns what peers dial. No other Start has it, even on the same port.
func (n *Transport) Address() string { return n.address }

// Dial returns a connection that can be used at once. A failure comes as h.Closed.
func (n *Transport) Dial(address string, h Handler) *Conn {
	peer, err := parseAddress(address)
	c := newConn(n, address, peer)
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closing {
		go h.Closed(c.describe(stream.ErrClosed))
		c.stream.Fail(stream.ErrClosed)
		return c
	}
	if err != nil {
		c.stream.Fail(err)
	}
	n.conns[c.id] = c
	n.pumps.Go(c.pump)
	n.handlers.Go(func() { c.deliver(h) })
	return c
}

// Close closes every connection, and returns after their Closed calls. A Handler must not call it.
func (n *Transport) Close() {
	n.closeOnce.Do(func() {
		n.mu.Lock()
		n.closing = true
		conns := slices.Collect(maps.Values(n.conns))
		n.mu.Unlock()
		for _, c := range conns {
			c.Close()
		}
		impatience := time.AfterFunc(closeGrace, func() {
			for _, c := range conns {
				c.fail(stream.ErrClosed)
			}
		})
		n.pumps.Wait()
		impatience.Stop()

		n.mu.Lock()
		n.closed = true
		n.mu.Unlock()
		n.answers.Wait()
		n.endpoint.system.ProcessRegistry.Remove(n.pid)
		n.endpoint.stop()
		n.handlers.Wait()
	})
}

// receive hands a packet to its connection, or else tells the sender that there is none.
func (n *Transport) receive(p *stream.Packet) {
	n.mu.Lock()
	if n.closed || p.Source == 0 {
		n.mu.Unlock()
		return
	}
	var known bool
	if p.Target == 0 {
		known = p.Gone || n.greet(p)
	} else if c := n.conns[p.Target]; c != nil {
		known = c.input(p)
		if _, waiting := n.handshakes[c]; waiting && known && !p.Gone && !n.closing {
			delete(n.handshakes, c)
			n.handlers.Go(func() { c.deliver(n.accept(c)) })
		}
	}
	if known || p.Gone {
		n.mu.Unlock()
		return
	}
	n.answers.Add(1)
	defer n.answers.Done()
	n.mu.Unlock()
	if peer, err := parseAddress(p.From); err == nil {
		n.send(peer, &stream.Packet{Source: cmp.Or(p.Target, p.Source), Target: p.Source, Gone: true})
	}
}

// greet answers a dialler that does not know this end's number yet. Such a packet may be a replay,
// so nothing in it counts but its serial. It needs n.mu.
func (n *Transport) greet(p *stream.Packet) bool {
	from := origin{p.From, p.Source}
	c := n.incoming[from]
	if c == nil {
		peer, err := parseAddress(p.From)
		if err != nil || p.To != n.address || n.closing || len(n.handshakes) >= maxHandshakes {
			return false
		}
		c = newConn(n, p.From, peer)
		c.peerID = p.Source
		n.conns[c.id], n.incoming[from], n.handshakes[c] = c, c, struct{}{}
		defer n.pumps.Go(c.pump)
	}
	return c.input(&stream.Packet{Source: p.Source, Serial: p.Serial, Probe: true})
}

func (n *Transport) forget(c *Conn, peerID uint64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.conns, c.id)
	delete(n.handshakes, c)
	if from := (origin{c.address, peerID}); n.incoming[from] == c {
		delete(n.incoming, from)
	}
}

// unreachable fails the handshakes with a host. An established connection gets its whole timeout.
func (n *Transport) unreachable(host string, err error) {
	n.logger.Debug("cannot reach a peer", "host", host, "error", err)
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, c := range n.conns {
		if c.peer.GetAddress() == host {
			c.unreachable(err)
		}
	}
}

func (n *Transport) send(to *actor.PID, p *stream.Packet) {
	p.From = n.address
	if to.Address == n.pid.Address {
		p = proto.CloneOf(p) // nothing will encode it, and the receiver keeps its chunks
	}
	n.endpoint.system.Root.Send(to, p)
}

// parseAddress accepts only the names of networks, so that no packet goes to another actor.
func parseAddress(address string) (*actor.PID, error) {
	host, name, _ := strings.Cut(address, "/")
	_, _, splitErr := net.SplitHostPort(host)
	_, urlErr := url.Parse("//" + host)
	if splitErr != nil || urlErr != nil || !strings.HasPrefix(name, namePrefix) {
		return nil, errors.New("the address is not of the form host:port/" + namePrefix + "name")
	}
	return actor.NewPID(host, name), nil
}

// randomID is never zero.
func randomID() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // never fails
	return binary.LittleEndian.Uint64(b[:]) | 1
}

// An inlet is an actor process that takes packets on its sender's goroutine. Having no mailbox and
// no life cycle, it cannot be stopped by a message.
type inlet func(*stream.Packet)

func (f inlet) SendUserMessage(_ *actor.PID, message any) {
	if p, ok := actor.UnwrapEnvelopeMessage(message).(*stream.Packet); ok && p != nil {
		f(p)
	}
}

func (inlet) SendSystemMessage(*actor.PID, any) {}
func (inlet) Stop(*actor.PID)                   {}
