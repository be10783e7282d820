package transport

import (
	"errors"
	"fmt"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/commute/commute/internal/cluster/transport/stream"
	"github.com/commute/commute/internal/testing/lossy"
)

// recorder is a Handler that tests read from. A second Closed, or a later Receive, panics.
type recorder struct {
	conn     *Conn
	messages chan []byte
	closed   chan error
}

func newRecorder(c *Conn) *recorder {
	return &recorder{c, make(chan []byte, 4096), make(chan error, 1)}
}

func (r *recorder) Receive(message []byte) { r.messages <- message }

func (r *recorder) Closed(err error) {
	close(r.messages)
	r.closed <- err
}

func (r *recorder) expect(t *testing.T, want string) {
	t.Helper()
	if got, ok := <-r.messages; !ok {
		t.Fatalf("closed before %.20q: %v", want, <-r.closed)
	} else if string(got) != want {
		t.Fatalf("got %.20q (%d bytes), want %.20q (%d bytes)", got, len(got), want, len(want))
	}
}

func (r *recorder) expectEnd(t *testing.T, want error) {
	t.Helper()
	if err := <-r.closed; !errors.Is(err, want) {
		t.Fatalf("closed with %q, want %q", err, want)
	}
}

type node struct {
	*Transport
	accepted chan *recorder
}

func start(t *testing.T, config Config) node {
	t.Helper()
	accepted := make(chan *recorder, 64)
	n, err := Start(config, func(c *Conn) Handler {
		r := newRecorder(c)
		accepted <- r
		return r
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.Close)
	return node{n, accepted}
}

func (n node) dial(address string) *recorder {
	r := newRecorder(nil)
	r.conn = n.Dial(address, r)
	return r
}

func (n node) expectNoState(t *testing.T) {
	t.Helper()
	synctest.Wait()
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.conns)+len(n.incoming)+len(n.handshakes) != 0 {
		t.Errorf("left over: %v, %v, %v", n.conns, n.incoming, n.handshakes)
	}
}

// linked runs a test of two nodes in fake time.
func linked(t *testing.T, test func(t *testing.T, l *lossy.Link, a, b node)) {
	synctest.Test(t, func(t *testing.T) {
		l := lossy.New(1)
		test(t, l, start(t, Config{Medium: l}), start(t, Config{Medium: l}))
	})
}

func TestMessagesArriveOnceAndInOrderDespiteFaults(t *testing.T) {
	linked(t, func(t *testing.T, l *lossy.Link, a, b node) {
		l.SetFaults(0.15, 0.2, 0.15)
		out := a.dial(b.Address())
		in := <-b.accepted
		message := func(i int) string { return fmt.Sprintf("%0*d", i%7*i*30, i) }
		for i := range 300 {
			out.conn.Send([]byte(message(i)))
			in.conn.Send([]byte(strconv.Itoa(i)))
			time.Sleep(time.Millisecond)
		}
		for i := range 300 {
			in.expect(t, message(i))
			out.expect(t, strconv.Itoa(i))
		}
		if c := l.Counts(); c.Dropped == 0 || c.Repeated == 0 || c.Reordered == 0 {
			t.Errorf("too few faults: %+v", c)
		}
	})
}

func TestCloseFlushesAndTellsThePeerAtOnce(t *testing.T) {
	linked(t, func(t *testing.T, _ *lossy.Link, a, b node) {
		began := time.Now()
		out := a.dial(b.Address())
		out.conn.Send([]byte("before"))
		out.conn.Close()
		out.conn.Send([]byte("after"))
		out.expectEnd(t, stream.ErrClosed)
		in := <-b.accepted
		in.expect(t, "before")
		in.expectEnd(t, stream.ErrPeerClosed)
		if len(in.messages) != 0 || time.Since(began) != 0 {
			t.Errorf("%d more messages, after %v", len(in.messages), time.Since(began))
		}
		a.expectNoState(t)
		b.expectNoState(t)
	})
}

func TestNetworkCloseEndsEveryConnection(t *testing.T) {
	linked(t, func(t *testing.T, l *lossy.Link, a, b node) {
		c := start(t, Config{Medium: l})
		toB, toC := a.dial(b.Address()), a.dial(c.Address())
		atB := <-b.accepted
		<-c.accepted
		l.Cut(a.Address(), c.Address(), true)
		began := time.Now()
		a.Close()
		if len(toB.closed) != 1 || len(toC.closed) != 1 || time.Since(began) > closeGrace {
			t.Errorf("Close returned before a Closed call, or late: after %v", time.Since(began))
		}
		atB.expectEnd(t, stream.ErrPeerClosed)
		a.dial(b.Address()).expectEnd(t, stream.ErrClosed)
	})
}

func TestAReplayedConnectionIsNotAccepted(t *testing.T) {
	linked(t, func(t *testing.T, l *lossy.Link, a, b node) {
		var mu sync.Mutex
		var packets []func()
		l.Intercept(func(from, _ string, deliver func()) {
			if mu.Lock(); from == a.Address() {
				packets = append(packets, deliver)
			}
			mu.Unlock()
			deliver()
		})
		out := a.dial(b.Address())
		out.conn.Send([]byte("pay"))
		in := <-b.accepted
		in.expect(t, "pay")
		out.conn.Close()
		in.expectEnd(t, stream.ErrPeerClosed)
		synctest.Wait()

		// The dialler is deaf, so no reset of its own can hide the replay.
		l.Intercept(func(string, string, func()) {})
		for _, deliver := range packets {
			deliver()
			synctest.Wait()
		}
		time.Sleep(defaultTimeout)
		if b.expectNoState(t); len(b.accepted) != 0 {
			t.Error("the replay was accepted")
		}
	})
}

func TestAnIdleConnectionLivesCheaplyUntilOneDirectionFails(t *testing.T) {
	linked(t, func(t *testing.T, l *lossy.Link, a, b node) {
		out := a.dial(b.Address())
		in := <-b.accepted
		time.Sleep(time.Minute)
		if sent := l.Counts().Sent; sent > 6*60 || len(out.closed)+len(in.closed) != 0 {
			t.Fatalf("closed, or costly: %d packets in a minute", sent)
		}
		l.Intercept(func(from, _ string, deliver func()) {
			if from == a.Address() {
				deliver()
			}
		})
		time.Sleep(defaultTimeout)
		if synctest.Wait(); len(out.closed) != 1 || len(in.closed) != 1 {
			t.Error("an end is still open")
		}
	})
}

func TestAnUnknownConnectionIsReset(t *testing.T) {
	linked(t, func(t *testing.T, l *lossy.Link, a, b node) {
		out := a.dial(b.Address())
		in := <-b.accepted
		l.Cut(a.Address(), b.Address(), true)
		in.conn.fail(stream.ErrClosed)
		synctest.Wait()
		l.Cut(a.Address(), b.Address(), false)
		out.conn.Send([]byte("anyone?"))
		out.expectEnd(t, errReset)
	})
}

func TestRedialsLeaveNothingAndResume(t *testing.T) {
	linked(t, func(t *testing.T, l *lossy.Link, a, b node) {
		l.Cut(a.Address(), b.Address(), true)
		for range 20 {
			a.dial(b.Address()).expectEnd(t, stream.ErrTimeout)
		}
		a.expectNoState(t)
		a.dial(b.Address()).conn.Send([]byte("back"))
		time.Sleep(2 * time.Second)
		l.Cut(a.Address(), b.Address(), false)
		mended := time.Now()
		if (<-b.accepted).expect(t, "back"); time.Since(mended) > time.Second/2 {
			t.Errorf("resumed after %v", time.Since(mended))
		}
	})
}

func TestASlowHandlerKeepsItsConnection(t *testing.T) {
	linked(t, func(t *testing.T, _ *lossy.Link, a, b node) {
		slow := &recorder{messages: make(chan []byte), closed: make(chan error, 1)}
		a.Dial(b.Address(), slow)
		in := <-b.accepted
		in.conn.Send([]byte("first"))
		time.Sleep(3 * defaultTimeout)
		in.conn.Send([]byte("second"))
		slow.expect(t, "first")
		slow.expect(t, "second")
	})
}

func TestANodeCanDialItself(t *testing.T) {
	linked(t, func(t *testing.T, _ *lossy.Link, a, _ node) {
		a.dial(a.Address()).conn.Send([]byte("me"))
		(<-a.accepted).expect(t, "me")
	})
}

func TestUnconfirmedHandshakesAreBounded(t *testing.T) {
	linked(t, func(t *testing.T, l *lossy.Link, a, b node) {
		l.Cut(a.Address(), b.Address(), true)
		for id := range uint64(maxHandshakes + 10) {
			b.receive(&stream.Packet{From: a.Address(), To: b.Address(), Source: id + 1, Serial: 1})
		}
		b.mu.Lock()
		defer b.mu.Unlock()
		if len(b.conns) != maxHandshakes || len(b.accepted) != 0 {
			t.Errorf("%d handshakes, %d accepted", len(b.conns), len(b.accepted))
		}
	})
}

func TestABadAddressComesAsClosed(t *testing.T) {
	linked(t, func(t *testing.T, _ *lossy.Link, a, _ node) {
		for _, address := range []string{"", "nonhost/commute-1", "lossy:2/activator", "%zz:1/commute-1"} {
			expectError(t, <-a.dial(address).closed, "not of the form")
		}
	})
}
