package transport

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/internal/cluster/transport/stream"
)

// relay forwards connections. Those open when era advances stay open, and carry nothing more.
func relay(t *testing.T, front net.Listener, back string, era *atomic.Int64) {
	var group sync.WaitGroup
	var conns []net.Conn
	accepting := make(chan struct{})
	t.Cleanup(func() {
		_ = front.Close()
		<-accepting
		for _, conn := range conns {
			_ = conn.Close()
		}
		group.Wait()
	})
	forward := func(to, from net.Conn, born int64) {
		buffer := make([]byte, 4096)
		for {
			n, err := from.Read(buffer)
			if err != nil || era.Load() != born {
				return
			}
			_, _ = to.Write(buffer[:n])
		}
	}
	go func() {
		defer close(accepting)
		for {
			in, err := front.Accept()
			if err != nil {
				return
			}
			out, born := must(net.Dial("tcp", back)), era.Load()
			conns = append(conns, in, out)
			group.Go(func() { forward(in, out, born) })
			group.Go(func() { forward(out, in, born) })
		}
	}()
}

func TestAStuckSocketIsReplaced(t *testing.T) {
	alone(t, func() {
		front := must(net.Listen("tcp", anyPort))
		config := Config{Listen: anyPort, Advertise: front.Addr().String(), Timeout: 300 * time.Millisecond}
		n := node{Transport: must(Start(config, func(c *Conn) Handler { return echoer{c} }))}
		t.Cleanup(n.Close)
		var era atomic.Int64
		relay(t, front, n.pid.Address, &era)
		redial := func() *recorder {
			for began := time.Now(); time.Since(began) < patience; {
				r := n.dial(n.Address())
				r.conn.Send([]byte("hello"))
				if _, ok := <-r.messages; ok {
					return r
				}
			}
			t.Fatal("service did not resume")
			return nil
		}
		r := redial()
		era.Add(1)
		r.expectEnd(t, stream.ErrTimeout)
		redial()
	})
}
