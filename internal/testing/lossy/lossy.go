// Package lossy links the nodes of one process, and loses, repeats and reorders
// their packets on demand.
package lossy

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/commute/commute/internal/cluster/transport/stream"
)

// A Link is a transport.Medium.
// It has no goroutine or timer of its own, and works within testing/synctest.
type Link struct {
	mu                    sync.Mutex
	random                *rand.Rand
	drop, repeat, reorder float64
	intercept             func(from, to string, deliver func())
	counts                Counts
	joined                int
	systems               map[string]*actor.ActorSystem // by host
	cut                   map[route]bool
	late                  map[route][]func()
}

// Counts says how many packets were sent, and what SetFaults did to them.
type Counts struct{ Sent, Dropped, Repeated, Reordered int }

// route is a pair of hosts.
type route struct{ from, to string }

func routeOf(from, to string) route {
	from, _, _ = strings.Cut(from, "/")
	to, _, _ = strings.Cut(to, "/")
	return route{from, to}
}

// New returns a Link that is faultless until told otherwise.
func New(seed uint64) *Link {
	return &Link{
		random:  rand.New(rand.NewPCG(seed, 0)),
		systems: map[string]*actor.ActorSystem{},
		cut:     map[route]bool{},
		late:    map[route][]func(){},
	}
}

// SetFaults sets the chances, from 0 to 1, that a packet is lost, comes again later, or is overtaken.
func (l *Link) SetFaults(drop, repeat, reorder float64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.drop, l.repeat, l.reorder = drop, repeat, reorder
}

// Cut breaks or mends the link between two networks, in both directions.
func (l *Link) Cut(addressA, addressB string, cut bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cut[routeOf(addressA, addressB)] = cut
	l.cut[routeOf(addressB, addressA)] = cut
}

// Counts returns the totals so far.
func (l *Link) Counts() Counts {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.counts
}

// Intercept hands each packet to f, or to nobody if f is nil. The packet goes on, to meet the cuts
// and faults, whenever and as often as deliver is called, from any goroutine. Calls of f come from
// several goroutines, also from within deliver, and must not block.
func (l *Link) Intercept(f func(from, to string, deliver func())) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.intercept = f
}

// Attach implements transport.Medium.
func (l *Link) Attach(system *actor.ActorSystem) (detach func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.joined++
	host := fmt.Sprintf("lossy:%d", l.joined)
	system.ProcessRegistry.Address = host
	system.ProcessRegistry.RegisterAddressResolver(func(to *actor.PID) (actor.Process, bool) {
		return outlet{l, to}, true
	})
	l.systems[host] = system
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.systems, host)
	}
}

// outlet is the process that stands for an actor of another system.
type outlet struct {
	link *Link
	to   *actor.PID
}

func (o outlet) SendUserMessage(_ *actor.PID, message any) {
	o.link.send(o.to, actor.UnwrapEnvelopeMessage(message).(*stream.Packet))
}

func (outlet) SendSystemMessage(*actor.PID, any) {}
func (outlet) Stop(*actor.PID)                   {}

func (l *Link) send(to *actor.PID, p *stream.Packet) {
	l.mu.Lock()
	l.counts.Sent++
	intercept := l.intercept
	l.mu.Unlock()
	address := to.Address + "/" + to.Id
	r := routeOf(p.From, address)
	arrive := func() {
		l.mu.Lock()
		system, cut := l.systems[r.to], l.cut[r]
		l.mu.Unlock()
		if system != nil && !cut {
			system.Root.Send(system.NewLocalPID(to.Id), proto.Clone(p))
		}
	}
	deliver := func() {
		for _, arrive := range l.mistreat(r, arrive) {
			arrive()
		}
	}
	if intercept == nil {
		deliver()
	} else {
		intercept(p.From, address, deliver)
	}
}

// mistreat returns the packets that arrive now. One that is held back follows some later one.
func (l *Link) mistreat(r route, packet func()) (now []func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.cut[r] || l.systems[r.to] == nil:
		delete(l.late, r)
		return nil
	case l.random.Float64() < l.drop:
		l.counts.Dropped++
		return nil
	case l.random.Float64() < l.reorder:
		l.counts.Reordered++
		l.late[r] = append(l.late[r], packet)
		return nil
	}
	now = append(now, packet)
	var late []func()
	for _, held := range l.late[r] {
		if l.random.IntN(2) == 0 {
			now = append(now, held)
		} else {
			late = append(late, held)
		}
	}
	if l.random.Float64() < l.repeat {
		l.counts.Repeated++
		late = append(late, packet)
	}
	l.late[r] = late
	return now
}
