package pgtest

import (
	"bytes"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
)

// Proxy carries connections to a test's database, and breaks them on demand.
type Proxy struct {
	// URL reaches the database through the proxy.
	URL string

	mu     sync.Mutex
	thawed sync.Cond
	target string
	links  map[*link]bool
	cut    bool
	frozen bool
	trap   *trap
	linger atomic.Bool
}

type link struct {
	client, server net.Conn
	doomed         *trap // to be sprung by the next reply
}

// Fault is what a proxy does to one request.
type Fault int

const (
	// DropReply delivers the request, and breaks its connection at the reply.
	DropReply Fault = iota
	// DropRequest breaks the connection instead of delivering the request.
	DropRequest
	// Delay breaks the client's side, and delivers the request on release.
	Delay
	// Stall delivers all of the request but its closing Sync message, as a client
	// that froze there would, and the rest on release.
	Stall
)

// syncSize is the length of the message that ends a request.
const syncSize = 5

// terminate is the message that ends a session.
const terminate = "X\x00\x00\x00\x04"

type trap struct {
	fault            Fault
	marker           []byte
	thenCut          bool
	sprung, released chan struct{}
}

// NewProxy listens on loopback until the test ends.
func NewProxy(t testing.TB, database string) *Proxy {
	t.Helper()
	u, err := url.Parse(database)
	check(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	p := &Proxy{target: u.Host, links: map[*link]bool{}}
	u.Host = listener.Addr().String()
	p.URL = u.String()
	p.thawed.L = &p.mu
	var running sync.WaitGroup
	ended := make(chan struct{})
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			if l := p.connect(client); l != nil {
				running.Go(func() { p.requests(l, ended) })
				running.Go(func() { p.replies(l) })
			}
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		close(ended)
		p.Cut()
		running.Wait()
	})
	return p
}

// Cut breaks every connection, and each new one until Restore.
func (p *Proxy) Cut() { p.set(true, false) }

// Freeze holds all traffic, and closes nothing, until Restore.
func (p *Proxy) Freeze() { p.set(false, true) }

// Restore undoes Cut or Freeze.
func (p *Proxy) Restore() { p.set(false, false) }

// Redirect sends new connections to another address, as a change in the DNS would.
func (p *Proxy) Redirect(address string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.target = address
}

// Linger keeps the server's sessions open after their clients have said goodbye.
func (p *Proxy) Linger() { p.linger.Store(true) }

// Trap applies a fault to the next request that holds marker, such as a short
// write's id, and then calls Cut if asked. The channel closes once it has.
// release is for Delay and Stall.
func (p *Proxy) Trap(fault Fault, marker string, thenCut bool) (sprung <-chan struct{}, release func()) {
	t := &trap{fault, []byte(marker), thenCut, make(chan struct{}), make(chan struct{})}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.trap = t
	return t.sprung, sync.OnceFunc(func() { close(t.released) })
}

func (p *Proxy) set(cut, frozen bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut, p.frozen = cut, frozen
	p.thawed.Broadcast()
	if cut {
		for l := range p.links {
			l.close()
		}
		clear(p.links)
	}
}

func (l *link) close() { _, _ = l.client.Close(), l.server.Close() }

func (p *Proxy) connect(client net.Conn) *link {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.cut {
		if server, err := net.Dial("tcp", p.target); err == nil {
			l := &link{client: client, server: server}
			p.links[l] = true
			return l
		}
	}
	_ = client.Close()
	return nil
}

// pass waits out a freeze, and then runs f under the lock.
func (p *Proxy) pass(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.frozen {
		p.thawed.Wait()
	}
	f()
}

func (p *Proxy) spring(t *trap) {
	if t.thenCut {
		p.Cut()
	}
	close(t.sprung)
}

func (p *Proxy) requests(l *link, ended <-chan struct{}) {
	// The server still answers what it has, and then replies closes the link.
	defer func() { _ = l.server.(*net.TCPConn).CloseWrite() }()
	buffer := make([]byte, 64<<10)
	for {
		n, err := l.client.Read(buffer)
		data := buffer[:n]
		if p.linger.Load() && string(data) == terminate {
			<-ended
			return
		}
		var t *trap
		p.pass(func() {
			if p.trap != nil && bytes.Contains(data, p.trap.marker) {
				if t, p.trap = p.trap, nil; t.fault == DropReply {
					l.doomed, t = t, nil
				} else if t.fault == Delay {
					delete(p.links, l) // Like a packet on its way, it outlasts a cut.
				}
			}
		})
		if t != nil {
			if t.fault == Stall {
				head := max(n-syncSize, 0)
				_, _ = l.server.Write(data[:head])
				data = data[head:]
			}
			if p.spring(t); t.fault != Stall {
				_ = l.client.Close()
			}
			if t.fault == DropRequest {
				return
			}
			select {
			case <-t.released:
			case <-ended:
				return
			}
		}
		if _, failed := l.server.Write(data); failed != nil || err != nil {
			return
		}
	}
}

func (p *Proxy) replies(l *link) {
	defer p.pass(func() {
		l.close()
		delete(p.links, l)
	})
	buffer := make([]byte, 64<<10)
	for {
		n, err := l.server.Read(buffer)
		var t *trap
		if p.pass(func() { t = l.doomed }); t != nil {
			p.spring(t)
			return
		}
		if _, failed := l.client.Write(buffer[:n]); failed != nil || err != nil {
			return
		}
	}
}
