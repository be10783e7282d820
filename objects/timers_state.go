package objects

import (
	"cmp"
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
type timerEntry[T any] struct {
	Key   string
	At    instant
	Item  protocol.Value[T]
	Tries int // of a consumer's handler
}

func (e timerEntry[T]) compare(f timerEntry[T]) int { return cmp.Compare(e.Key, f.Key) }
func (e timerEntry[T]) size() int                   { return len(e.Key) + e.Item.Size() }
func (e timerEntry[T]) keyOnly() timerEntry[T]      { return timerEntry[T]{Key: e.Key} }
func (e timerEntry[T]) exists() bool                { return e.Item.Size() > 0 }

// timerState is a map. No private operation knows the time: it is the monitor that
// picks a timer which is due, and to fire it is only to remove it.
type timerState[T any] struct{ entries tree[timerEntry[T]] }

func (s *timerState[T]) get(key string) timerEntry[T] {
	e, _ := s.entries.get(timerEntry[T]{Key: key})
	return e
}

func (s *timerState[T]) set(e timerEntry[T]) timerEntry[T] {
	old, _ := s.entries.set(e)
	return old
}

func (s *timerState[T]) remove(key string) timerEntry[T] {
	old, _ := s.entries.delete(timerEntry[T]{Key: key})
	return old
}

func (s *timerState[T]) len(none) int { return s.entries.len() }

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
type agenda[T any] struct {
	now  instant
	free *schedule
	live *tree[timerEntry[T]] // for loops
}

// timerClaim has the timers that only its transaction can fire: those it set, and those
// that its failed children took.
type timerClaim struct{ own schedule }

func (a *agenda[T]) due(s *schedule) (key string, ok bool) {
	first, ok := s.first()
	return first.key, ok && first.at.compare(a.now) <= 0
}

type timerOps[T any] struct {
	t           *protocol.Type[timerState[T]]
	get, remove *protocol.Op[timerState[T], string, timerEntry[T]]
	set         *protocol.Op[timerState[T], timerEntry[T], timerEntry[T]]
	len         *protocol.Op[timerState[T], none, int]
	fire        *protocol.Request[timerState[T], none, timerEntry[T]]
	scanOps[timerState[T], timerEntry[T]]
}

func defineTimers[T any]() timerOps[T] {
	type (
		state = timerState[T]
		entry = timerEntry[T]
	)
	t := protocol.NewType[state]("timers")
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

	data := protocol.Keep(t, func(s *state) agenda[T] {
		a := agenda[T]{free: new(schedule), live: &s.entries}
		for e := range s.entries.all() {
			a.free.add(e.Key, e.At)
		}
		return a
	}, func(a *agenda[T], c *timerClaim) {
		for key, at := range c.own.byKey {
			a.free.add(key, at)
		}
	})
	protocol.Track(data, set, func(a *agenda[T], c *timerClaim, e entry) {
		a.free.drop(e.Key)
		c.own.add(e.Key, e.At)
	})
	protocol.Track(data, remove, func(a *agenda[T], c *timerClaim, key string) {
		a.free.drop(key)
		c.own.drop(key)
	})
	data.Clock(func(a *agenda[T], now time.Time) (next time.Time) {
		a.now = instantOf(now)
		if first, ok := a.free.first(); ok {
			next = first.at.time()
		}
		return next
	})
	// A gauge and not a time, so that one timer wakes one of those that wait.
	anyDue := data.Gauge(func(a *agenda[T]) uint64 {
		_, ok := a.due(a.free)
		return uint64(oneIf(ok))
	})
	fire := protocol.Choose(data, "fire", func(a *agenda[T], c *timerClaim, _ none) protocol.Choice[entry] {
		for _, s := range []*schedule{&c.own, a.free} {
			if key, ok := a.due(s); ok {
				return protocol.Grant(remove, key)
			}
		}
		wait := protocol.Await[entry]().Until(anyDue, 1)
		if first, ok := c.own.first(); ok {
			return wait.UntilTime(first.at.time())
		}
		return wait
	})

	entries := func(s *state) *tree[entry] { return &s.entries }
	loops := defineScanWith(t, entries, data, func(a *agenda[T]) *tree[entry] { return a.live })
	commuteWithScan(loops, set, entry.keyOnly)
	commuteWithScan(loops, remove, func(key string) entry { return entry{Key: key} })
	protocol.Commute(loops.scan, get)
	protocol.Commute(loops.scan, count)
	return timerOps[T]{t, get, remove, set, count, fire, loops}
}
