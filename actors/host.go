package actors

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/commute/commute/coordinator"
	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/message"
	"github.com/commute/commute/internal/settings"
	"github.com/commute/commute/journal"
)

// sweeps is how many times the host looks for idle objects in each IdleTime.
const sweeps = 4

// host starts the actors of objects, and puts away the idle ones. An object is
// never stopped while a transaction has a link to it, so no message is lost.
type host struct {
	settings    *settings.Settings
	journal     journal.Journal
	coordinator *coordinator.Coordinator
	tasks       sync.WaitGroup
	// ctx ends when the runtime closes.
	ctx    context.Context
	cancel context.CancelFunc

	mu      sync.Mutex
	removed sync.Cond
	objects map[journal.Object]*object
	idle    residence // the ring of objects with no link, longest idle first
	idlers  int
	sweep   int
}

// residence is the host's record of an object, under the host's lock.
type residence struct {
	object     *object
	links      int
	idleSince  int // a sweep
	prev, next *residence
}

func newHost(s *settings.Settings, j journal.Journal) *host {
	h := &host{settings: s, journal: j, objects: map[journal.Object]*object{}}
	h.removed.L = &h.mu
	h.idle.prev, h.idle.next = &h.idle, &h.idle
	h.ctx, h.cancel = context.WithCancel(context.Background())
	return h
}

func (h *host) start(c *coordinator.Coordinator) {
	h.coordinator = c
	h.tasks.Go(func() {
		ticker := time.NewTicker(h.settings.IdleTime / sweeps)
		defer ticker.Stop()
		for {
			select {
			case <-h.ctx.Done():
				return
			case <-ticker.C:
			}
			h.mu.Lock()
			h.sweep++
			h.mu.Unlock()
			for h.putAwayOne() {
			}
		}
	})
}

// link connects a transaction to an object, which it starts if need be.
func (h *host) link(kind *adt.Kind, id string, caller message.Caller) message.Link {
	name := journal.Object{Kind: kind.Name, ID: id}
	h.mu.Lock()
	o := h.objects[name]
	if o == nil {
		o = newObject(h, kind, id)
		h.objects[o.name] = o
	}
	h.unlist(&o.residence)
	o.residence.links++
	crowded := h.idlers > h.settings.MaxObjects
	h.mu.Unlock()

	// Two for one, so that a crowd shrinks even while new objects keep coming.
	if crowded && h.putAwayOne() {
		h.putAwayOne()
	}
	return &visit{object: o, caller: caller}
}

func (h *host) unlink(o *object) {
	h.mu.Lock()
	defer h.mu.Unlock()
	r := &o.residence
	if r.links--; r.links == 0 {
		r.idleSince, r.prev, r.next = h.sweep, h.idle.prev, &h.idle
		r.prev.next, r.next.prev = r, r
		h.idlers++
	}
}

func (h *host) unlist(r *residence) {
	if r.next != nil {
		r.prev.next, r.next.prev = r.next, r.prev
		r.prev, r.next = nil, nil
		h.idlers--
	}
}

// putAwayOne asks the longest idle object to leave, if it is due.
func (h *host) putAwayOne() bool {
	h.mu.Lock()
	r := h.idle.next
	due := r != &h.idle && (h.idlers > h.settings.MaxObjects || h.sweep-r.idleSince > sweeps)
	if due {
		h.unlist(r)
	}
	h.mu.Unlock()
	if due {
		r.object.box.Post(putAway{})
	}
	return due
}

// remove forgets an object, unless a transaction has linked to it meanwhile.
func (h *host) remove(o *object) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if o.residence.links > 0 {
		return false
	}
	h.unlist(&o.residence)
	delete(h.objects, o.name)
	h.removed.Broadcast()
	return true
}

// stop puts every object away. All transactions have ended.
func (h *host) stop() {
	const together = 1024
	h.cancel()
	h.mu.Lock()
	all := slices.Collect(maps.Values(h.objects))
	h.mu.Unlock()
	for len(all) > 0 {
		n := min(together, len(all))
		for _, o := range all[:n] {
			o.box.Post(putAway{})
		}
		all = all[n:]
		h.mu.Lock()
		for len(h.objects) > len(all) {
			h.removed.Wait()
		}
		h.mu.Unlock()
	}
	h.tasks.Wait()
}
