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

// A Transport is one node's end of all its connections.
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

// An endpoint is an actor system that can reach others.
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
	t := &Transport{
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
		t.endpoint = endpoint{system: system, host: system.Address(), redial: func(string) {}, stop: stop}
	case runsRemote(config.System):
		t.endpoint, err = borrow(config)
	default:
		t.endpoint, err = listen(config, name, t.timeout, t.unreachable)
	}
	if err != nil {
		return nil, err
	}
	t.address = t.endpoint.host + "/" + name
	t.pid, _ = t.endpoint.system.ProcessRegistry.Add(packetReceiver(t.receive), name)
	return t, nil
}

// Address returns what peers dial. No other Start has it, even on the same port.
func (t *Transport) Address() string { return t.address }

// Dial returns a connection that can be used at once. A failure comes as h.Closed.
func (t *Transport) Dial(address string, h Handler) *Conn {
	peer, err := parseAddress(address)
	c := newConn(t, address, peer)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closing {
		go h.Closed(c.describe(stream.ErrClosed))
		c.stream.Fail(stream.ErrClosed)
		return c
	}
	if err != nil {
		c.stream.Fail(err)
	}
	t.conns[c.id] = c
	t.pumps.Go(c.pump)
	t.handlers.Go(func() { c.deliver(h) })
	return c
}

// Close closes every connection, and returns after their Closed calls. A Handler must not call it.
func (t *Transport) Close() {
	t.closeOnce.Do(func() {
		t.mu.Lock()
		t.closing = true
		conns := slices.Collect(maps.Values(t.conns))
		t.mu.Unlock()
		for _, c := range conns {
			c.Close()
		}
		timer := time.AfterFunc(closeGrace, func() {
			for _, c := range conns {
				c.fail(stream.ErrClosed)
			}
		})
		t.pumps.Wait()
		timer.Stop()

		t.mu.Lock()
		t.closed = true
		t.mu.Unlock()
		t.answers.Wait()
		t.endpoint.system.ProcessRegistry.Remove(t.pid)
		t.endpoint.stop()
		t.handlers.Wait()
	})
}

// receive hands a packet to its connection, or else tells the sender that there is none.
func (t *Transport) receive(p *stream.Packet) {
	t.mu.Lock()
	if t.closed || p.Source == 0 {
		t.mu.Unlock()
		return
	}
	var known bool
	if p.Target == 0 {
		known = p.Gone || t.greet(p)
	} else if c := t.conns[p.Target]; c != nil {
		known = c.input(p)
		if _, waiting := t.handshakes[c]; waiting && known && !p.Gone && !t.closing {
			delete(t.handshakes, c)
			t.handlers.Go(func() { c.deliver(t.accept(c)) })
		}
	}
	if known || p.Gone {
		t.mu.Unlock()
		return
	}
	t.answers.Add(1)
	defer t.answers.Done()
	t.mu.Unlock()
	if peer, err := parseAddress(p.From); err == nil {
		t.send(peer, &stream.Packet{Source: cmp.Or(p.Target, p.Source), Target: p.Source, Gone: true})
	}
}

// greet answers a dialler that does not know this end's number yet. Such a packet may be a replay,
// so nothing in it counts but its serial. It needs t.mu.
func (t *Transport) greet(p *stream.Packet) bool {
	from := origin{p.From, p.Source}
	c := t.incoming[from]
	if c == nil {
		peer, err := parseAddress(p.From)
		if err != nil || p.To != t.address || t.closing || len(t.handshakes) >= maxHandshakes {
			return false
		}
		c = newConn(t, p.From, peer)
		c.peerID = p.Source
		t.conns[c.id], t.incoming[from], t.handshakes[c] = c, c, struct{}{}
		defer t.pumps.Go(c.pump)
	}
	return c.input(&stream.Packet{Source: p.Source, Serial: p.Serial, Probe: true})
}

func (t *Transport) forget(c *Conn, peerID uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.conns, c.id)
	delete(t.handshakes, c)
	if from := (origin{c.address, peerID}); t.incoming[from] == c {
		delete(t.incoming, from)
	}
}

// unreachable fails the handshakes with a host. An established connection gets its whole timeout.
func (t *Transport) unreachable(host string, err error) {
	t.logger.Debug("cannot reach a peer", "host", host, "error", err)
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range t.conns {
		if c.peer.GetAddress() == host {
			c.unreachable(err)
		}
	}
}

func (t *Transport) send(to *actor.PID, p *stream.Packet) {
	p.From = t.address
	if to.Address == t.pid.Address {
		p = proto.CloneOf(p) // nothing will encode it, and the receiver keeps its chunks
	}
	t.endpoint.system.Root.Send(to, p)
}

// parseAddress accepts only the names of transports, so that no packet goes to another actor.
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

// A packetReceiver is an actor process that takes packets on its sender's goroutine. Having no mailbox and
// no life cycle, it cannot be stopped by a message.
type packetReceiver func(*stream.Packet)

func (f packetReceiver) SendUserMessage(_ *actor.PID, message any) {
	if p, ok := actor.UnwrapEnvelopeMessage(message).(*stream.Packet); ok && p != nil {
		f(p)
	}
}

func (packetReceiver) SendSystemMessage(*actor.PID, any) {}
func (packetReceiver) Stop(*actor.PID)                   {}
