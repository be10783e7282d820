package host

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/control"
	"github.com/commute/commute/internal/engine/mailbox"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/internal/engine/views"
	"github.com/commute/commute/journal"
)

// sweeps is how many times the host looks for idle objects in each IdleTime.
const sweeps = 4

// fewestKept idle objects fit in IdleBytes whatever their size, or one that is
// larger than that would be loaded again for each transaction.
const fewestKept = 8

// Host activates objects, and passivates the idle ones. An object is
// never stopped while a transaction has a link to it, so no message is lost.
type Host struct {
	settings    *settings.Settings
	journal     journal.Journal
	coordinator control.ForObjects
	views       *views.Store
	// releasesEarly says that objects may be ahead of the journal.
	releasesEarly bool
	tasks         sync.WaitGroup
	spawner       *mailbox.Spawner
	// ctx ends when the runtime closes.
	ctx    context.Context
	cancel context.CancelFunc
	// loads and passivations have a token for each object that is loading or passivating.
	loads, passivations chan struct{}
	overflow            chan struct{} // wakes the sweeper

	mu        sync.Mutex
	removed   sync.Cond
	objects   map[address]*object
	idle      activation // the ring of objects with no link, longest idle first
	idleCount int
	bytes     int64 // of the idle objects
	sweep     int
}

// address tells an object's actor from an earlier one of the same object, which this
// node has lost and won back, and whose transactions may still be ending.
type address struct {
	name      journal.Object
	ownership *message.Ownership
}

// activation is the host's record of an object, under the host's lock.
type activation struct {
	object      *object
	links       int
	idleSince   int   // a sweep
	bytes       int64 // its share of the host's, while it is idle
	passivating bool  // it has a token in passivations
	prev, next  *activation
}

// New returns a host with no objects.
func New(s *settings.Settings, j journal.Journal, views *views.Store) *Host {
	h := &Host{settings: s, journal: j, views: views, releasesEarly: j.Traits().EarlyRelease, objects: map[address]*object{}}
	h.loads, h.passivations = make(chan struct{}, s.MaxLoads), make(chan struct{}, s.MaxPassivations)
	h.spawner = mailbox.NewSpawner(s.System, "commute-object", &h.tasks)
	h.overflow = make(chan struct{}, 1)
	h.removed.L = &h.mu
	h.idle.prev, h.idle.next = &h.idle, &h.idle
	h.ctx, h.cancel = context.WithCancel(context.Background())
	return h
}

// Start comes before the first link.
func (h *Host) Start(c control.ForObjects) {
	h.coordinator = c
	h.tasks.Go(func() {
		ticker := time.NewTicker(h.settings.IdleTime / sweeps)
		defer ticker.Stop()
		for {
			select {
			case <-h.ctx.Done():
				return
			case <-h.overflow:
			case <-ticker.C:
				h.mu.Lock()
				h.sweep++
				h.mu.Unlock()
			}
			for h.passivateOne(h.ctx) {
			}
		}
	})
}

// Link connects a transaction to an object, which it starts if need be.
func (h *Host) Link(ownership *message.Ownership, kind *adt.Kind, id string, caller message.Caller) message.Link {
	name := journal.Object{Kind: kind.Name, ID: id}
	if ownership != nil {
		ownership.Links.Add(1)
	}
	h.mu.Lock()
	o := h.objects[address{name, ownership}]
	if o == nil {
		o = newObject(h, ownership, kind, id)
		h.objects[o.address] = o
	}
	h.markActive(&o.activation)
	o.activation.links++
	h.mu.Unlock()
	b := branches.Get().(*branch)
	b.object, b.caller = o, caller
	return b
}

// unlink ends a link. Only the object's actor calls it.
func (h *Host) unlink(o *object) {
	if o.ownership != nil {
		o.ownership.Links.Add(-1)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	r := &o.activation
	if r.links--; r.links == 0 {
		r.idleSince, r.prev, r.next = h.sweep, h.idle.prev, &h.idle
		r.prev.next, r.next.prev = r, r
		h.idleCount++
		h.weigh(o)
	}
}

// weigh notes the size of an object, if it is idle. It needs mu, and the
// object's actor.
func (h *Host) weigh(o *object) {
	r := &o.activation
	if r.next == nil {
		return
	}
	h.bytes -= r.bytes
	r.bytes = min(int64(o.size()), h.settings.IdleBytes/fewestKept)
	h.bytes += r.bytes
	if h.overBudget() {
		select {
		case h.overflow <- struct{}{}:
		default:
		}
	}
}

// markActive makes an object neither idle nor passivating.
func (h *Host) markActive(r *activation) {
	if r.next != nil {
		r.prev.next, r.next.prev = r.next, r.prev
		h.idleCount--
		h.bytes -= r.bytes
		r.prev, r.next, r.bytes = nil, nil, 0
	}
	if r.passivating {
		r.passivating = false
		<-h.passivations
	}
}

func (h *Host) overBudget() bool {
	return h.idleCount > h.settings.MaxObjects || h.bytes > h.settings.IdleBytes
}

// due returns the longest idle object, if it should be passivated. It needs mu.
func (h *Host) due() *activation {
	if r := h.idle.next; r != &h.idle && (h.overBudget() || h.sweep-r.idleSince > sweeps) {
		return r
	}
	return nil
}

// passivateOne passivates an object, if one is due. It waits while too many are
// passivating already.
func (h *Host) passivateOne(ctx context.Context) bool {
	h.mu.Lock()
	r := h.due()
	h.mu.Unlock()
	if r == nil || !acquire(ctx, h.passivations) {
		return false
	}
	h.mu.Lock()
	if r = h.due(); r == nil {
		h.mu.Unlock()
		<-h.passivations
		return false
	}
	h.markActive(r)
	r.passivating = true
	h.mu.Unlock()
	r.object.box.Post(passivate{})
	return true
}

// admit waits for a token in loads. When memory is short, each load first passivates
// an idle object, so loads go no faster than the journal takes checkpoints.
func (h *Host) admit(ctx context.Context) bool {
	h.passivateOne(ctx)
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
func (h *Host) remove(o *object) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if o.activation.links > 0 {
		return false
	}
	h.markActive(&o.activation)
	delete(h.objects, o.address)
	h.removed.Broadcast()
	return true
}

// Retire passivates the objects that this node no longer owns.
func (h *Host) Retire() {
	var over []*object
	h.mu.Lock()
	for at, o := range h.objects {
		if at.ownership.Over() {
			over = append(over, o)
		}
	}
	h.mu.Unlock()
	for _, o := range over {
		o.box.Post(passivate{})
	}
}

// Stop passivates every object. All transactions have ended.
func (h *Host) Stop() {
	h.cancel()
	h.mu.Lock()
	all := slices.Collect(maps.Values(h.objects))
	h.mu.Unlock()
	for len(all) > 0 {
		n := min(h.settings.MaxPassivations, len(all))
		for _, o := range all[:n] {
			o.box.Post(passivate{})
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
