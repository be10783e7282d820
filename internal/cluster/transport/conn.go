package transport

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/commute/commute/internal/cluster/transport/stream"
)

// A Handler gets what happens on one connection, one call at a time and with no lock held.
// A slow one does not break the connection: messages queue for it.
type Handler interface {
	// Receive gets the next message, which is the handler's to keep.
	Receive(message []byte)
	// Closed is called exactly once, and last. Its error is never nil.
	Closed(err error)
}

// A Conn is one end of a connection. Its methods never block, and never call a Handler.
type Conn struct {
	transport *Transport
	address   string // the peer's
	peer      *actor.PID
	id        uint64
	created   time.Time

	wakePump    signal
	wakeHandler signal
	closed      atomic.Bool // by this end

	mu      sync.Mutex
	stream  *stream.Stream
	peerID  uint64
	inbox   [][]byte
	alarmAt time.Duration // when the pump wakes by itself
	dialErr error         // why the peer's host was last out of reach, if it still is
}

type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

func newConn(t *Transport, address string, peer *actor.PID) *Conn {
	return &Conn{
		transport: t, address: address, peer: peer, id: randomID(), created: time.Now(),
		wakePump: make(signal, 1), wakeHandler: make(signal, 1), stream: stream.New(t.timeout),
	}
}

// Send queues a message, and keeps the slice. After Close it does nothing. A message of more than
// 1 GiB ends the connection.
func (c *Conn) Send(message []byte) {
	c.mu.Lock()
	c.stream.Send(message)
	c.mu.Unlock()
	c.wakePump.raise()
}

// Close ends the connection, and drops the messages that the Handler has yet to get. Those already
// sent still reach the peer, if they can within the timeout.
func (c *Conn) Close() {
	c.mu.Lock()
	c.closed.Store(true)
	c.stream.Close(time.Since(c.created))
	c.mu.Unlock()
	c.wakePump.raise()
	c.wakeHandler.raise()
}

func (c *Conn) fail(err error) {
	c.mu.Lock()
	c.stream.Fail(err)
	c.mu.Unlock()
	c.wakePump.raise()
}

func (c *Conn) unreachable(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dialErr = err
	if !c.stream.Established() {
		c.stream.Fail(err)
		c.wakePump.raise()
	}
}

// input reports whether the packet belongs to this connection.
func (c *Conn) input(p *stream.Packet) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.peerID != 0 && c.peerID != p.Source {
		return false
	}
	if p.Gone {
		c.stream.Fail(errReset)
	} else {
		c.peerID, c.dialErr = p.Source, nil
		c.inbox = c.stream.Input(time.Since(c.created), p, c.inbox)
	}
	if c.closed.Load() {
		c.inbox = nil
	}
	if c.stream.Err() != nil || c.stream.Deadline() < c.alarmAt {
		c.wakePump.raise()
	}
	if len(c.inbox) > 0 {
		c.wakeHandler.raise()
	}
	return true
}

// pump sends the stream's packets until it ends. Messages queued while it is busy share a packet.
func (c *Conn) pump() {
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	var packets []*stream.Packet
	for {
		c.mu.Lock()
		now := time.Since(c.created)
		packets = c.stream.Output(now, packets[:0])
		// An early alarm costs less than moving it for every message.
		if deadline := c.stream.Deadline(); deadline < c.alarmAt || c.alarmAt <= now {
			c.alarmAt = deadline
			alarm.Reset(deadline - now)
		}
		peerID, err := c.peerID, c.stream.Err()
		c.mu.Unlock()
		if err != nil {
			c.finish(peerID, err)
			return
		}
		for _, p := range packets {
			if p.Source, p.Target = c.id, peerID; peerID == 0 {
				p.To = c.address
			}
			c.transport.send(c.peer, p)
		}
		clear(packets)
		select {
		case <-c.wakePump:
		case <-alarm.C:
		}
	}
}

func (c *Conn) finish(peerID uint64, err error) {
	c.transport.forget(c, peerID)
	c.wakeHandler.raise()
	if errors.Is(err, stream.ErrTimeout) {
		c.transport.endpoint.redial(c.peer.Address)
	}
	if peerID != 0 && !errors.Is(err, errReset) {
		c.transport.send(c.peer, &stream.Packet{Source: c.id, Target: peerID, Gone: true})
	}
}

// deliver makes all the calls of the handler.
func (c *Conn) deliver(h Handler) {
	var messages [][]byte
	for {
		c.mu.Lock()
		messages, c.inbox = c.inbox, messages[:0]
		err, dialErr := c.stream.Err(), c.dialErr
		c.mu.Unlock()
		for i := 0; i < len(messages) && !c.closed.Load(); i++ {
			h.Receive(messages[i])
		}
		clear(messages)
		if c.closed.Load() {
			err = stream.ErrClosed
		} else if errors.Is(err, stream.ErrTimeout) && dialErr != nil {
			err = fmt.Errorf("%w: %w", err, dialErr)
		}
		if err != nil {
			h.Closed(c.describe(err))
			return
		}
		<-c.wakeHandler
	}
}

func (c *Conn) describe(err error) error {
	return fmt.Errorf("connection with %s: %w", c.address, err)
}
