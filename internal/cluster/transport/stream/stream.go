package stream

import (
	"errors"
	"fmt"
	"time"
)

const (
	// MaxMessage is the size of the largest message.
	MaxMessage = 1 << 30

	maxSegment    = 63 << 10 // leaves room for a header within 64 KiB
	chunkOverhead = 4        // a chunk's tag and length
	windowBytes   = 512 << 10
	windowCount   = 64 // the bits of Packet.Held

	ackDelay   = 5 * time.Millisecond // how long an acknowledgement waits for a reply to ride on
	probeDelay = 15 * time.Millisecond
)

// The reasons for which a stream ends.
var (
	ErrClosed     = errors.New("the connection was closed")
	ErrPeerClosed = errors.New("the peer closed the connection")
	ErrTimeout    = errors.New("the peer has stopped answering")
	ErrMalformed  = errors.New("the peer sent a malformed packet")
	ErrTooLarge   = errors.New("a message is larger than 1 GiB")
)

// IgnoreDeadLetterLogging keeps lost packets, which are routine, out of an actor system's log.
func (*Packet) IgnoreDeadLetterLogging() {}

// A Stream is one end of a connection. Times are measured from its creation, and never go back.
// Call Output after Send, Close and Input, as soon as Deadline has come.
type Stream struct {
	out     sender
	in      receiver
	timeout time.Duration
	err     error

	serial uint64 // of the last packet sent
	asked  uint64 // of the last one that needs an answer
	echoed uint64 // the highest that the peer has seen
	seen   uint64 // the highest that came from the peer

	heardAt   time.Duration // when echoed last advanced
	askedAt   time.Duration
	waitingAt time.Duration // since when an answer is due
	owing     bool          // whether the peer is owed an answer
	answerAt  time.Duration // and by when
	closedAt  time.Duration
}

// New returns a stream that ends once its peer has acknowledged nothing for timeout.
func New(timeout time.Duration) *Stream { return &Stream{timeout: timeout} }

// Err returns why the stream ended, or nil.
func (s *Stream) Err() error { return s.err }

// Established reports whether the peer has ever answered. No message leaves before that.
func (s *Stream) Established() bool { return s.echoed > 0 }

// Fail ends the stream at once, unless it has ended already.
func (s *Stream) Fail(err error) {
	if s.err == nil {
		s.err, s.out, s.in = err, sender{}, receiver{}
	}
}

// Send queues a message, and keeps the slice.
func (s *Stream) Send(message []byte) {
	switch {
	case s.err != nil || s.out.closing:
	case len(message) > MaxMessage:
		s.Fail(ErrTooLarge)
	default:
		s.out.queue = append(s.out.queue, message)
	}
}

// Close ends the stream once the peer has all that was queued, or else after the timeout.
func (s *Stream) Close(now time.Duration) {
	if !s.Established() && len(s.out.queue) == 0 {
		s.Fail(ErrClosed)
	} else if !s.out.closing {
		s.out.closing, s.closedAt = true, now
	}
}

// Input takes a packet from the peer, and appends the messages that it completes.
func (s *Stream) Input(now time.Duration, p *Packet, messages [][]byte) [][]byte {
	if s.expire(now); s.err != nil {
		return messages
	}
	if p.Echo > s.serial || p.Received > s.out.next {
		s.Fail(fmt.Errorf("%w: it acknowledges what was never sent", ErrMalformed))
		return messages
	}
	s.seen = max(s.seen, p.Serial)
	if p.Echo > s.echoed {
		s.echoed, s.heardAt, s.waitingAt = p.Echo, now, now
		s.out.acknowledge(p.Received, p.Held)
	}
	if p.Probe {
		s.owe(now)
	}
	if p.Segment != nil {
		var err error
		if messages, err = s.in.add(p.Segment, messages); err != nil {
			s.Fail(err)
		} else if s.in.urgent() {
			s.owe(now)
		} else {
			s.owe(now + ackDelay)
		}
	}
	if s.out.finished() {
		s.Fail(ErrClosed)
	}
	return messages
}

// Output appends the packets to send now. The caller fills in their addresses.
func (s *Stream) Output(now time.Duration, packets []*Packet) []*Packet {
	if s.expire(now); s.err != nil {
		return packets
	}
	for s.Established() {
		segment := s.out.take(s.echoed, s.serial+1)
		if segment == nil {
			break
		}
		packets = append(packets, s.packet(now, segment, false))
	}
	if probe := now >= s.probeAt(); probe || s.owing && now >= s.answerAt {
		packets = append(packets, s.packet(now, nil, probe))
	}
	return packets
}

// Deadline returns when Output next has something to do. It may be in the past.
func (s *Stream) Deadline() time.Duration {
	if s.err != nil || s.Established() && (s.out.lost(s.echoed) != nil || s.out.ready()) {
		return 0
	}
	deadline := min(s.expiresAt(), s.probeAt())
	if s.owing {
		deadline = min(deadline, s.answerAt)
	}
	return deadline
}

func (s *Stream) packet(now time.Duration, segment *Segment, probe bool) *Packet {
	s.serial++
	if segment != nil || probe {
		if s.asked <= s.echoed {
			s.waitingAt = now
		}
		s.asked, s.askedAt = s.serial, now
	}
	s.owing = false
	received, held := s.in.report()
	return &Packet{Serial: s.serial, Echo: s.seen, Probe: probe, Received: received, Held: held, Segment: segment}
}

func (s *Stream) owe(by time.Duration) {
	if !s.owing || by < s.answerAt {
		s.owing, s.answerAt = true, by
	}
}

// probeAt backs off gently, so that a lossy link gets dozens of chances within the timeout.
func (s *Stream) probeAt() time.Duration {
	switch {
	case s.serial == 0:
		return 0
	case s.asked > s.echoed:
		return s.askedAt + max(probeDelay, (s.askedAt-s.waitingAt)/8)
	default:
		return s.heardAt + s.timeout/4
	}
}

func (s *Stream) expiresAt() time.Duration {
	if s.out.closing {
		return min(s.heardAt, s.closedAt) + s.timeout
	}
	return s.heardAt + s.timeout
}

func (s *Stream) expire(now time.Duration) {
	if now >= s.expiresAt() {
		s.Fail(ErrTimeout)
	}
}
