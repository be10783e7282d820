package objects

import (
	"fmt"
	"iter"

	"github.com/commute/commute/protocol"
)

// mapEntry is an entry as a map keeps it.
type mapEntry struct {
	Key   orderedKey
	Value raw
}

func (b mapEntry) compare(c mapEntry) int { return b.Key.compare(c.Key) }

func (b mapEntry) keyOnly() mapEntry { return mapEntry{Key: b.Key} }

func (b mapEntry) size() int { return len(b.Key.Text) + b.Value.Size() }

// prior is the result of every operation on a key: what the key had before it.
type prior struct {
	Value raw
	Found bool
}

type mapState struct {
	entries tree[mapEntry]
	keys    keyCheck
}

func (d *mapState) get(key orderedKey) prior {
	old, found := d.entries.get(mapEntry{Key: key})
	return prior{old.Value, found}
}

// replace changes a value, and does nothing if the key is absent.
func (d *mapState) replace(b mapEntry) prior {
	was := d.get(b.Key)
	if was.Found && was.Value != b.Value {
		d.entries.set(b)
	} else if !was.Found {
		d.keys.missed(b.Key)
	}
	return was
}

// insert adds an entry, and does nothing if the key is present.
func (d *mapState) insert(b mapEntry) prior {
	was := d.get(b.Key)
	if !was.Found {
		d.entries.set(b)
	} else {
		d.keys.collided(b.Key)
	}
	return was
}

func (d *mapState) delete(key orderedKey) prior {
	old, found := d.entries.delete(mapEntry{Key: key})
	if !found {
		d.keys.missed(key)
	}
	return prior{old.Value, found}
}

func (d *mapState) len(none) int { return d.entries.len() }

type mapOps struct {
	t               *protocol.Type[mapState]
	get, delete     *protocol.Op[mapState, orderedKey, prior]
	replace, insert *protocol.Op[mapState, mapEntry, prior]
	put             *protocol.Request[mapState, mapEntry, prior]
	len             *protocol.Op[mapState, none, int]
	scanOps[mapState, mapEntry]
	keys keyType
}

func defineMap(keys keyType, values itemType) mapOps {
	type (
		state = mapState
		entry = mapEntry
	)
	t := protocol.NewType[state]("map")
	t.Bind(keys.binding, values.binding)
	t.Concurrent()
	protocol.Store(t, func(d *state) iter.Seq[entry] { return d.entries.all() }, func(d *state, e entry) { d.insert(e) })
	t.Loaded(func(d *state) error {
		return d.keys.finishLoading(keys, func(yield func(orderedKey) bool) {
			d.entries.walk(nil, false, func(e entry) bool { return yield(e.Key) })
		})
	})

	get := protocol.Define(t, "get", (*state).get).Short().ReadOnly()
	replace := protocol.Define(t, "replace", (*state).replace).Short()
	insert := protocol.Define(t, "insert", (*state).insert).Short()
	remove := protocol.Define(t, "delete", (*state).delete).Short()
	count := protocol.Define(t, "len", (*state).len).Short().ReadOnly()
	entries := func(d *state) *tree[entry] { return &d.entries }
	live := protocol.Keep(t, entries, func(**tree[entry], *none) {})
	loops := defineScanWith(t, entries, live, func(entries **tree[entry]) *tree[entry] { return *entries })
	// What put sees may be uncommitted, but then the tables block either choice.
	put := protocol.Choose(live, "put", func(entries **tree[entry], _ *none, e entry) protocol.Choice[prior] {
		if _, found := (*entries).get(e); found {
			return protocol.Grant(replace, e)
		}
		return protocol.Grant(insert, e)
	})
	ops, scan := mapOps{t, get, remove, replace, insert, put, count, loops, keys}, loops.scan

	// When each write changes nothing.
	notReplaced := func(e entry, was prior) bool { return !was.Found || was.Value == e.Value }
	notInserted := func(_ entry, was prior) bool { return was.Found }
	notDeleted := func(_ orderedKey, was prior) bool { return !was.Found }

	replace.Inverse(func(e entry, was prior) protocol.Call {
		return unless(notReplaced(e, was), replace.With(entry{e.Key, was.Value}))
	})
	insert.Inverse(func(e entry, was prior) protocol.Call { return unless(notInserted(e, was), remove.With(e.Key)) })
	remove.Inverse(func(key orderedKey, was prior) protocol.Call {
		return unless(notDeleted(key, was), insert.With(entry{key, was.Value}))
	})

	protocol.Key(get, func(key orderedKey) orderedKey { return key })
	protocol.Key(remove, func(key orderedKey) orderedKey { return key })
	protocol.Key(replace, func(e entry) orderedKey { return e.Key })
	protocol.Key(insert, func(e entry) orderedKey { return e.Key })
	protocol.Key((*protocol.Op[state, entry, prior])(put), func(e entry) orderedKey { return e.Key })
	protocol.Commute(get, get)
	protocol.Commute(get, count)
	protocol.Commute(get, scan)
	protocol.Commute(count, count)
	protocol.Commute(count, replace)
	protocol.Commute(count, scan)

	deduceFromPrior(ops, get, func(orderedKey, prior) bool { return true })
	deduceFromPrior(ops, replace, notReplaced)
	deduceFromPrior(ops, insert, notInserted)
	deduceFromPrior(ops, remove, notDeleted)

	protocol.CoverRequest(loops.places, put, func(e entry) []protocol.Span[position[entry]] {
		return []protocol.Span[position[entry]]{pointAt(e.keyOnly())}
	})
	commuteWithScan(loops, replace, entry.keyOnly)
	commuteWithScan(loops, insert, entry.keyOnly)
	commuteWithScan(loops, remove, func(key orderedKey) entry { return entry{Key: key} })

	protocol.CommuteUnchanged(insert, count)
	protocol.CommuteUnchanged(remove, count)
	protocol.Deduce(count, count, func(_ none, n int, _ none) (int, bool) { return n, true })
	protocol.Deduce(count, remove, func(_ none, n int, _ orderedKey) (prior, bool) { return prior{}, n == 0 })
	return ops
}

// deduceFromPrior declares the deductions on one key. If source changed nothing,
// its result shows what the key holds. That gives the result of any later
// operation that would change nothing either.
//
// A replace of an absent key is left to wait. The insert that comes next would
// wait anyway, and two that both held the absence would deadlock.
func deduceFromPrior[In any](ops mapOps, source *protocol.Op[mapState, In, prior], unchanged func(In, prior) bool) {
	protocol.Deduce(source, ops.get, func(in In, was prior, _ orderedKey) (prior, bool) {
		return was, unchanged(in, was)
	})
	protocol.Deduce(source, ops.delete, func(in In, was prior, _ orderedKey) (prior, bool) {
		return was, unchanged(in, was) && !was.Found
	})
	protocol.Deduce(source, ops.insert, func(in In, was prior, _ mapEntry) (prior, bool) {
		return was, unchanged(in, was) && was.Found
	})
	protocol.Deduce(source, ops.replace, func(in In, was prior, e mapEntry) (prior, bool) {
		return was, unchanged(in, was) && was.Found && was.Value == e.Value
	})
}

func newMaps(name string, keys keyType, values itemType) container {
	ops := defineMap(keys, values)
	return newContainer(ops.t, name, &ops)
}

type mapObject object

func (o mapObject) at(key orderedKey, err error) mapSlot {
	ref, ops := unwrap[mapState, mapOps](object(o))
	if err = ops.keys.accept(key, err); err != nil {
		err = unstorable{ref.String(), err}
	}
	return mapSlot{o, key, err}
}

func (o mapObject) len(tx protocol.Tx) (int, error) {
	ref, ops := unwrap[mapState, mapOps](object(o))
	return ops.len.Do(tx, ref, none{})
}

func (o mapObject) loop(tx protocol.Tx, keys keyRange) iter.Seq2[stored, error] {
	ref, ops := unwrap[mapState, mapOps](object(o))
	if keys.mistake != nil || keys.empty {
		return endingInError(func(func(stored, error) bool) error {
			if err := ref.Null(tx); err != nil || keys.mistake == nil {
				return err
			}
			return fmt.Errorf("commute: %v: %w", ref, keys.mistake)
		})
	}
	s := narrow(scanRange[mapEntry]{}, keys, func(key orderedKey) mapEntry { return mapEntry{Key: key} })
	return opening(ops.loop(tx, ref, s), func(e mapEntry) (stored, error) { return stored{e.Key, e.Value}, nil }, false)
}

// mapSlot is one key of a map, or else why that is no key.
type mapSlot struct {
	of      mapObject
	key     orderedKey
	mistake error
}

func (s mapSlot) get(tx protocol.Tx) (raw, error) {
	if s.mistake != nil {
		return raw{}, s.mistake
	}
	ref, ops := unwrap[mapState, mapOps](object(s.of))
	was, err := ops.get.Do(tx, ref, s.key)
	return was.Value, err
}

// getForUpdate announces a replace and no insert, which would wait for every Len.
func (s mapSlot) getForUpdate(tx protocol.Tx) (raw, error) {
	if s.mistake != nil {
		return raw{}, s.mistake
	}
	ref, ops := unwrap[mapState, mapOps](object(s.of))
	was, err := ops.get.Announce(tx, ref, s.key, ops.replace.With(mapEntry{Key: s.key}))
	return was.Value, err
}

func (s mapSlot) put(tx protocol.Tx, value raw) error {
	if s.mistake != nil {
		return s.mistake
	}
	ref, ops := unwrap[mapState, mapOps](object(s.of))
	if _, done, err := ops.put.Try(tx, ref, mapEntry{s.key, value}); done || err != nil {
		return err
	}
	// An insert waits for every Len, and the key may be there by the time of its turn.
	return ref.Steps(tx, func(tx protocol.Tx) error {
		was, err := ops.replace.Do(tx, ref, mapEntry{s.key, value})
		if err == nil && !was.Found {
			_, err = ops.insert.Do(tx, ref, mapEntry{s.key, value})
		}
		return err
	})
}

func (s mapSlot) delete(tx protocol.Tx) (found bool, _ error) {
	if s.mistake != nil {
		return false, s.mistake
	}
	ref, ops := unwrap[mapState, mapOps](object(s.of))
	was, err := writeIfNeeded(tx, ref, s.key, ops.delete, ops.get, func(was prior) (prior, bool) { return was, !was.Found })
	return was.Found, err
}
