package objects

import (
	"cmp"
	"fmt"
	"iter"
	"time"

	"github.com/commute/commute/protocol"
)

// instant is a time on the wall clock.
type instant struct {
	_                    struct{} `commute:"array"`
	Seconds, Nanoseconds int64    // since 1970
}

func instantOf(t time.Time) instant {
	return instant{Seconds: t.Unix(), Nanoseconds: int64(t.Nanosecond())}
}

func (a instant) time() time.Time { return time.Unix(a.Seconds, a.Nanoseconds).UTC() }

func (a instant) compare(b instant) int {
	return cmp.Or(cmp.Compare(a.Seconds, b.Seconds), cmp.Compare(a.Nanoseconds, b.Nanoseconds))
}

// timerEntry is a timer. One with the zero Item stands for none.
type timerEntry struct {
	Key   string
	At    instant
	Item  raw
	Tries int // of a consumer's handler
}

func (e timerEntry) compare(f timerEntry) int { return cmp.Compare(e.Key, f.Key) }
func (e timerEntry) size() int                { return len(e.Key) + e.Item.Size() }
func (e timerEntry) keyOnly() timerEntry      { return timerEntry{Key: e.Key} }
func (e timerEntry) exists() bool             { return e.Item.Size() > 0 }

// timerState is a map. No private operation knows the time: it is the monitor that
// picks a timer which is due, and to fire it is only to remove it.
type timerState struct{ entries tree[timerEntry] }

func (s *timerState) get(key string) timerEntry {
	e, _ := s.entries.get(timerEntry{Key: key})
	return e
}

func (s *timerState) set(e timerEntry) timerEntry {
	old, _ := s.entries.set(e)
	return old
}

func (s *timerState) remove(key string) timerEntry {
	old, _ := s.entries.delete(timerEntry{Key: key})
	return old
}

func (s *timerState) len(none) int { return s.entries.len() }

// deadline is a timer's place in the order of firing.
type deadline struct {
	at  instant
	key string
}

func (a deadline) compare(b deadline) int {
	return cmp.Or(a.at.compare(b.at), cmp.Compare(a.key, b.key))
}

// schedule has some keys' timers, in the order of firing.
type schedule struct {
	byKey  map[string]instant
	byTime tree[deadline]
}

func (s *schedule) add(key string, at instant) {
	if s.drop(key); s.byKey == nil {
		s.byKey = map[string]instant{}
	}
	s.byKey[key] = at
	s.byTime.set(deadline{at, key})
}

func (s *schedule) drop(key string) {
	if at, ok := s.byKey[key]; ok {
		delete(s.byKey, key)
		s.byTime.delete(deadline{at, key})
	}
}

func (s *schedule) first() (_ deadline, ok bool) {
	if len(s.byKey) == 0 {
		return deadline{}, false
	}
	return s.byTime.first(), true
}

// agenda is the transient data of timers. A key that a transaction has set or removed
// is out of it until that transaction ends. So a timer that is being cancelled does not
// fire, and the cancel of one that is firing waits to see whether that commits.
//
// A timer that is being read cannot fire yet either, so it is chosen last.
type agenda struct {
	now        instant
	free, read *schedule
	readers    map[string]int
	changes    uint64            // to free and read
	live       *tree[timerEntry] // for loops
}

func (a *agenda) add(key string, at instant) {
	if a.changes++; a.readers[key] > 0 {
		a.read.add(key, at)
	} else {
		a.free.add(key, at)
	}
}

func (a *agenda) drop(key string) (at instant, ok bool) {
	for _, s := range []*schedule{a.free, a.read} {
		if at, ok = s.byKey[key]; ok {
			s.drop(key)
			a.changes++
			break
		}
	}
	return at, ok
}

func (a *agenda) countReaders(key string, more int) {
	if a.readers[key] += more; a.readers[key] == 0 {
		delete(a.readers, key)
	}
	if at, ok := a.drop(key); ok {
		a.add(key, at)
	}
}

// timerClaim has the timers that only its transaction can fire: those it set, and those
// that its failed children took. It also has the keys that it has read.
type timerClaim struct {
	own  schedule
	read map[string]bool
}

func (a *agenda) due(s *schedule) (key string, ok bool) {
	first, ok := s.first()
	return first.key, ok && first.at.compare(a.now) <= 0
}

type timerOps struct {
	t           *protocol.Type[timerState]
	get, remove *protocol.Op[timerState, string, timerEntry]
	set         *protocol.Op[timerState, timerEntry, timerEntry]
	len         *protocol.Op[timerState, none, int]
	fire        *protocol.Request[timerState, none, timerEntry]
	scanOps[timerState, timerEntry]
}

func defineTimers(items itemType) timerOps {
	type (
		state = timerState
		entry = timerEntry
	)
	t := protocol.NewType[state]("timers")
	t.Bind(items.binding)
	t.Concurrent()
	protocol.Store(t, func(s *state) iter.Seq[entry] { return s.entries.all() }, func(s *state, e entry) { s.set(e) })

	get := protocol.Define(t, "get", (*state).get).Short().ReadOnly()
	set := protocol.Define(t, "set", (*state).set).Short()
	remove := protocol.Define(t, "remove", (*state).remove).Short()
	count := protocol.Define(t, "len", (*state).len).Short().ReadOnly()

	set.Inverse(func(e, old entry) protocol.Call {
		if !old.exists() {
			return remove.With(e.Key)
		}
		return unless(e == old, set.With(old))
	})
	remove.Inverse(func(_ string, old entry) protocol.Call { return unless(!old.exists(), set.With(old)) })

	protocol.Key(get, func(key string) string { return key })
	protocol.Key(remove, func(key string) string { return key })
	protocol.Key(set, func(e entry) string { return e.Key })
	protocol.Commute(get, get)
	protocol.Commute(get, count)
	protocol.Commute(count, count)
	protocol.CommuteUnchanged(remove, count)
	ifAbsent := func(_ string, was entry, _ string) (entry, bool) { return was, !was.exists() }
	protocol.Deduce(get, remove, ifAbsent)
	protocol.Deduce(remove, get, ifAbsent)
	protocol.Deduce(remove, remove, ifAbsent)

	data := protocol.Keep(t, func(s *state) agenda {
		a := agenda{free: new(schedule), read: new(schedule), readers: map[string]int{}, live: &s.entries}
		for e := range s.entries.all() {
			a.free.add(e.Key, e.At)
		}
		return a
	}, func(a *agenda, c *timerClaim) {
		for key := range c.read {
			a.countReaders(key, -1)
		}
		for key, at := range c.own.byKey {
			a.add(key, at)
		}
	})
	protocol.Track(data, get, func(a *agenda, c *timerClaim, key string) {
		if c.read == nil {
			c.read = map[string]bool{}
		}
		if !c.read[key] {
			c.read[key] = true
			a.countReaders(key, 1)
		}
	})
	protocol.Track(data, set, func(a *agenda, c *timerClaim, e entry) {
		a.drop(e.Key)
		c.own.add(e.Key, e.At)
	})
	protocol.Track(data, remove, func(a *agenda, c *timerClaim, key string) {
		a.drop(key)
		c.own.drop(key)
	})
	data.Clock(func(a *agenda, now time.Time) (next time.Time) {
		a.now = instantOf(now)
		for _, s := range []*schedule{a.free, a.read} {
			if first, ok := s.first(); ok && first.at.compare(a.now) > 0 && (next.IsZero() || first.at.time().Before(next)) {
				next = first.at.time()
			}
		}
		return next
	})
	// A gauge and not a time, so that one timer wakes one of those that wait. It reads
	// 2 if a free timer is due, and 1 if only one that is being read is.
	anyDue := data.Gauge(func(a *agenda) uint64 {
		_, free := a.due(a.free)
		_, read := a.due(a.read)
		return uint64(max(2*oneIf(free), oneIf(read)))
	})
	changes := data.Gauge(func(a *agenda) uint64 { return a.changes })
	fire := protocol.Choose(data, "fire", func(a *agenda, c *timerClaim, _ none) (choice protocol.Choice[entry]) {
		if key, ok := a.due(&c.own); ok {
			return protocol.Grant(remove, key)
		}
		// A timer that is chosen may be blocked, and meanwhile another may be free.
		if key, ok := a.due(a.free); ok {
			choice = protocol.Grant(remove, key).Until(changes, a.changes+1)
		} else if key, ok := a.due(a.read); ok {
			choice = protocol.Grant(remove, key).Until(changes, a.changes+1).Until(anyDue, 2)
		} else {
			choice = protocol.Await[entry]().Until(anyDue, 1)
		}
		if first, ok := c.own.first(); ok {
			return choice.UntilTime(first.at.time())
		}
		return choice
	})

	entries := func(s *state) *tree[entry] { return &s.entries }
	loops := defineScanWith(t, entries, data, func(a *agenda) *tree[entry] { return a.live })
	commuteWithScan(loops, set, entry.keyOnly)
	commuteWithScan(loops, remove, func(key string) entry { return entry{Key: key} })
	protocol.Commute(loops.scan, get)
	protocol.Commute(loops.scan, count)
	return timerOps{t, get, remove, set, count, fire, loops}
}

func newTimers(name string, items itemType) container {
	ops := defineTimers(items)
	return newContainer(ops.t, name, &ops)
}

type timerObject object

func (o timerObject) set(tx protocol.Tx, d protocol.Delivery[any], at time.Time) error {
	ref, ops := unwrap[timerState, timerOps](object(o))
	_, err := ops.set.Do(tx, ref, timerEntry{d.Key, instantOf(at), d.Item, d.Tries})
	return err
}

func (o timerObject) cancel(tx protocol.Tx, key string) (found bool, _ error) {
	ref, ops := unwrap[timerState, timerOps](object(o))
	old, err := ops.remove.Do(tx, ref, key)
	return old.exists(), err
}

func (o timerObject) await(tx protocol.Tx, read func(timerEntry) error) error {
	ref, ops := unwrap[timerState, timerOps](object(o))
	if err := ref.Writable(tx); err != nil {
		return err
	}
	return ref.Steps(tx, func(tx protocol.Tx) error {
		e, err := ops.fire.Do(tx, ref, none{})
		if err != nil {
			return err
		}
		return read(e)
	})
}

func (o timerObject) get(tx protocol.Tx, key string) (timerEntry, error) {
	ref, ops := unwrap[timerState, timerOps](object(o))
	return ops.get.Do(tx, ref, key)
}

func (o timerObject) len(tx protocol.Tx) (int, error) {
	ref, ops := unwrap[timerState, timerOps](object(o))
	return ops.len.Do(tx, ref, none{})
}

func (o timerObject) all(tx protocol.Tx) iter.Seq2[timerEntry, error] {
	ref, ops := unwrap[timerState, timerOps](object(o))
	return ops.loop(tx, ref, scanRange[timerEntry]{})
}

func (o timerObject) feed() protocol.Feed[any] {
	ref, ops := unwrap[timerState, timerOps](object(o))
	return protocol.Feed[any]{
		Kind: ref.Kind(), ID: ref.ID(), Postpone: o.set,
		Take: func(tx protocol.Tx, wait bool) (protocol.Delivery[any], bool, error) {
			e, ok, err := request(tx, ref, ops.fire, none{}, wait)
			return protocol.Delivery[any]{Item: e.Item, Key: e.Key, Tries: e.Tries}, ok, err
		},
		Put: func(tx protocol.Tx, d protocol.Delivery[any]) error {
			return ref.Steps(tx, func(tx protocol.Tx) error {
				switch e, err := ops.get.Do(tx, ref, d.Key); {
				case err != nil:
					return err
				case e.exists():
					return fmt.Errorf("commute: %v: %w: a newer timer has the key %q", ref, ErrDuplicate, d.Key)
				}
				return o.set(tx, d, time.Now())
			})
		},
	}
}
