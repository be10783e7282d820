package actors

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/control"
	"github.com/commute/commute/internal/message"
	"github.com/commute/commute/internal/settings"
	"github.com/commute/commute/journal"
)

// sweeps is how many times the host looks for idle objects in each IdleTime.
const sweeps = 4

// fewestKept idle objects fit in IdleBytes whatever their size, or one that is
// larger than that would be loaded again for each transaction.
const fewestKept = 8

// host starts the actors of objects, and puts away the idle ones. An object is
// never stopped while a transaction has a link to it, so no message is lost.
type host struct {
	settings    *settings.Settings
	journal     journal.Journal
	coordinator control.ForObjects
	// releasesEarly says that objects may be ahead of the journal.
	releasesEarly bool
	tasks         sync.WaitGroup
	// ctx ends when the runtime closes.
	ctx    context.Context
	cancel context.CancelFunc
	// loads and departures have a token for each object that is loading or leaving.
	loads, departures chan struct{}
	crowding          chan struct{} // wakes the sweeper

	mu      sync.Mutex
	removed sync.Cond
	objects map[address]*object
	idle    residence // the ring of objects with no link, longest idle first
	idlers  int
	bytes   int64 // of the idlers
	sweep   int
}

// address tells an object's actor from those of earlier terms, which may still
// be seeing their transactions off.
type address struct {
	name journal.Object
	term *message.Term
}

// residence is the host's record of an object, under the host's lock.
type residence struct {
	object     *object
	links      int
	idleSince  int   // a sweep
	bytes      int64 // its share of the host's, while it is idle
	departing  bool  // it has a token in departures
	prev, next *residence
}

func newHost(s *settings.Settings, j journal.Journal) *host {
	h := &host{settings: s, journal: j, releasesEarly: j.Traits().EarlyRelease, objects: map[address]*object{}}
	h.loads, h.departures = make(chan struct{}, s.MaxLoads), make(chan struct{}, s.MaxDepartures)
	h.crowding = make(chan struct{}, 1)
	h.removed.L = &h.mu
	h.idle.prev, h.idle.next = &h.idle, &h.idle
	h.ctx, h.cancel = context.WithCancel(context.Background())
	return h
}

func (h *host) start(c control.ForObjects) {
	h.coordinator = c
	h.tasks.Go(func() {
		ticker := time.NewTicker(h.settings.IdleTime / sweeps)
		defer ticker.Stop()
		for {
			select {
			case <-h.ctx.Done():
				return
			case <-h.crowding:
			case <-ticker.C:
				h.mu.Lock()
				h.sweep++
				h.mu.Unlock()
			}
			for h.putAwayOne(h.ctx) {
			}
		}
	})
}

// link connects a transaction to an object, which it starts if need be.
func (h *host) link(term *message.Term, kind *adt.Kind, id string, caller message.Caller) message.Link {
	name := journal.Object{Kind: kind.Name, ID: id}
	if term != nil {
		term.Links.Add(1)
	}
	h.mu.Lock()
	o := h.objects[address{name, term}]
	if o == nil {
		o = newObject(h, term, kind, id)
		h.objects[o.address] = o
	}
	h.unlist(&o.residence)
	o.residence.links++
	h.mu.Unlock()
	v := visits.Get().(*visit)
	v.object, v.caller = o, caller
	return v
}

// unlink ends a link. Only the object's actor calls it.
func (h *host) unlink(o *object) {
	if o.term != nil {
		o.term.Links.Add(-1)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	r := &o.residence
	if r.links--; r.links == 0 {
		r.idleSince, r.prev, r.next = h.sweep, h.idle.prev, &h.idle
		r.prev.next, r.next.prev = r, r
		h.idlers++
		h.weigh(o)
	}
}

// weigh notes the size of an object, if it is idle. It needs mu, and the
// object's actor.
func (h *host) weigh(o *object) {
	r := &o.residence
	if r.next == nil {
		return
	}
	h.bytes -= r.bytes
	r.bytes = min(int64(o.size()), h.settings.IdleBytes/fewestKept)
	h.bytes += r.bytes
	if h.crowded() {
		select {
		case h.crowding <- struct{}{}:
		default:
		}
	}
}

// unlist makes an object neither idle nor departing.
func (h *host) unlist(r *residence) {
	if r.next != nil {
		r.prev.next, r.next.prev = r.next, r.prev
		h.idlers--
		h.bytes -= r.bytes
		r.prev, r.next, r.bytes = nil, nil, 0
	}
	if r.departing {
		r.departing = false
		<-h.departures
	}
}

func (h *host) crowded() bool {
	return h.idlers > h.settings.MaxObjects || h.bytes > h.settings.IdleBytes
}

// due returns the longest idle object, if it should leave. It needs mu.
func (h *host) due() *residence {
	if r := h.idle.next; r != &h.idle && (h.crowded() || h.sweep-r.idleSince > sweeps) {
		return r
	}
	return nil
}

// putAwayOne asks an object to leave, if one is due. It waits while too many
// are leaving already.
func (h *host) putAwayOne(ctx context.Context) bool {
	h.mu.Lock()
	r := h.due()
	h.mu.Unlock()
	if r == nil || !acquire(ctx, h.departures) {
		return false
	}
	h.mu.Lock()
	if r = h.due(); r == nil {
		h.mu.Unlock()
		<-h.departures
		return false
	}
	h.unlist(r)
	r.departing = true
	h.mu.Unlock()
	r.object.box.Post(putAway{})
	return true
}

// admit waits for a token in loads. In a crowd, each object that comes first
// sends one away, so loads go no faster than the journal takes checkpoints.
func (h *host) admit(ctx context.Context) bool {
	h.putAwayOne(ctx)
	return acquire(ctx, h.loads)
}

func acquire(ctx context.Context, tokens chan<- struct{}) bool {
	if ctx.Err() != nil {
		return false
	}
	select {
	case tokens <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

// remove forgets an object, unless a transaction has linked to it meanwhile.
func (h *host) remove(o *object) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if o.residence.links > 0 {
		return false
	}
	h.unlist(&o.residence)
	delete(h.objects, o.address)
	h.removed.Broadcast()
	return true
}

// retire sends away the objects whose terms are over.
func (h *host) retire() {
	var over []*object
	h.mu.Lock()
	for at, o := range h.objects {
		if at.term.Over() {
			over = append(over, o)
		}
	}
	h.mu.Unlock()
	for _, o := range over {
		o.box.Post(putAway{})
	}
}

// stop puts every object away. All transactions have ended.
func (h *host) stop() {
	h.cancel()
	h.mu.Lock()
	all := slices.Collect(maps.Values(h.objects))
	h.mu.Unlock()
	for len(all) > 0 {
		n := min(h.settings.MaxDepartures, len(all))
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
