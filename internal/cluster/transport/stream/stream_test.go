package stream

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
)

const timeout = 3 * time.Second

// pair is two streams and the packets on their way to each.
type pair struct {
	now       time.Duration
	ends      [2]*Stream
	wire      [2][]*Packet
	sent, got [2][][]byte
}

func established() *pair {
	p := &pair{ends: [2]*Stream{New(timeout), New(timeout)}}
	p.exchange()
	return p
}

// exchange delivers packets until none is left, in no time.
func (p *pair) exchange() {
	for busy := true; busy; {
		busy = false
		for i, s := range p.ends {
			for _, packet := range s.Output(p.now, nil) {
				p.got[1-i], busy = p.ends[1-i].Input(p.now, packet, p.got[1-i]), true
			}
		}
	}
}

func FuzzFaultyLink(f *testing.F) {
	for seed := range uint64(10) {
		f.Add(seed)
	}
	noise := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	f.Fuzz(func(t *testing.T, seed uint64) {
		random := rand.New(rand.NewPCG(seed, 0))
		drop, repeat := random.Float64()*0.3, random.Float64()*0.3
		p := &pair{ends: [2]*Stream{New(time.Hour), New(time.Hour)}}
		for step := 0; p.ends[1].Err() == nil; step++ {
			p.now += time.Millisecond
			if step == 300 {
				p.ends[0].Close(p.now)
			}
			for i, s := range p.ends {
				for step < 300 && random.IntN(2) == 0 {
					size := []int{0, 1, 100, maxSegment - chunkOverhead, 600 << 10}[min(random.IntN(5), random.IntN(5), random.IntN(5))]
					message := noise[random.IntN(1000):][:size]
					s.Send(message)
					p.sent[i] = append(p.sent[i], message)
				}
				due := s.Deadline() <= p.now
				packets := s.Output(p.now, nil)
				if s.Err() == nil && (due != (len(packets) > 0) || s.Deadline() <= p.now) {
					t.Fatalf("step %d: %d packets though due is %v; next deadline %v", step, len(packets), due, s.Deadline())
				}
				if s.out.bytes > windowBytes {
					t.Fatalf("%d bytes in flight", s.out.bytes)
				}
				var wire []*Packet
				for _, packet := range append(p.wire[1-i], packets...) {
					if random.Float64() < drop/2 {
						continue
					}
					late := random.IntN(3) == 0
					if late || random.Float64() < repeat {
						wire = append(wire, packet)
					}
					if !late {
						p.got[1-i] = p.ends[1-i].Input(p.now, packet, p.got[1-i])
					}
					if size := proto.Size(packet); size > 64<<10 {
						t.Fatalf("a packet of %d bytes", size)
					}
				}
				p.wire[1-i] = wire
			}
		}
		if err := p.ends[1].Err(); !errors.Is(err, ErrPeerClosed) {
			t.Fatal(err)
		}
		if !slices.EqualFunc(p.got[1], p.sent[0], bytes.Equal) {
			t.Errorf("the %d messages that arrived are not the %d sent before Close", len(p.got[1]), len(p.sent[0]))
		}
		if !slices.EqualFunc(p.got[0], p.sent[1][:len(p.got[0])], bytes.Equal) {
			t.Error("what arrived at the closing end is no prefix of what was sent")
		}
	})
}

func TestMessagesShareAPacketAndTheReplyAcknowledges(t *testing.T) {
	p := established()
	a, b := p.ends[0], p.ends[1]
	for range 100 {
		a.Send([]byte("request"))
	}
	requests := a.Output(0, nil)
	if len(requests) != 1 || len(b.Input(0, requests[0], nil)) != 100 {
		t.Fatalf("100 messages took %d packets", len(requests))
	}
	if acks := b.Output(0, nil); len(acks) != 0 {
		t.Fatalf("the acknowledgement did not wait: %v", acks)
	}
	b.Send([]byte("reply"))
	if replies := b.Output(0, nil); len(replies) != 1 || replies[0].Received != 1 || b.Deadline() <= ackDelay {
		t.Fatalf("the reply does not stand for the acknowledgement: %v", replies)
	}
}

func TestALostLastPacketIsRecoveredAfterOneProbe(t *testing.T) {
	p := established()
	p.ends[0].Send([]byte("lost"))
	p.ends[0].Output(0, nil)
	p.now = p.ends[0].Deadline()
	if p.exchange(); len(p.got[1]) != 1 || p.now > 20*time.Millisecond {
		t.Fatalf("%q arrived after %v", p.got[1], p.now)
	}
}

func TestNoDataPilesUpBehindAStalledLink(t *testing.T) {
	s := established().ends[0]
	s.Send(make([]byte, 2<<20))
	var now time.Duration
	total := 0
	for s.Err() == nil {
		now = max(now, s.Deadline())
		for _, packet := range s.Output(now, nil) {
			total += proto.Size(packet)
		}
	}
	if total > windowBytes || now != timeout || !errors.Is(s.Err(), ErrTimeout) {
		t.Fatalf("sent %d bytes, and ended after %v: %v", total, now, s.Err())
	}
}

func TestAPausedEndTakesNoWaitingPacket(t *testing.T) {
	p := established()
	p.ends[0].Send([]byte("stale"))
	packet := p.ends[0].Output(0, nil)[0]
	if got := p.ends[1].Input(timeout, packet, nil); got != nil || !errors.Is(p.ends[1].Err(), ErrTimeout) {
		t.Fatalf("got %q, and %v", got, p.ends[1].Err())
	}
}

func TestMalformedPacketsEndTheStream(t *testing.T) {
	for name, packet := range map[string]*Packet{
		"echo":     {Echo: 99},
		"received": {Received: 1},
		"number":   {Segment: &Segment{Number: windowCount}},
		"size":     {Segment: &Segment{Chunks: [][]byte{make([]byte, 64<<10)}}},
	} {
		s := established().ends[0]
		if got := s.Input(0, packet, nil); got != nil || !errors.Is(s.Err(), ErrMalformed) {
			t.Errorf("%s: got %d messages, and %v", name, len(got), s.Err())
		}
	}
}
