package pebblestore

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/commute/commute/journal"
)

func (j *diskJournal) Kinds(context.Context) (map[string]string, error) {
	kinds := map[string]string{}
	bounds := pebble.IterOptions{LowerBound: []byte{kindTag}, UpperBound: []byte{kindTag + 1}}
	err := j.walk(&bounds, func() {}, (*pebble.Iterator).First, func(key, value []byte) (bool, error) {
		kinds[string(key[1:])] = string(value)
		return true, nil
	})
	if err != nil {
		return nil, err
	}
	return kinds, nil
}

func (j *diskJournal) Load(_ context.Context, object journal.Object) (records []journal.Record, err error) {
	g := gatherer{object: object, yield: func(r journal.Record, _ error) bool { records = append(records, r); return true }}
	size := 0
	prefix := appendObject(make([]byte, 0, len(object.Kind)+len(object.ID)+8), object)
	seek := func(it *pebble.Iterator) bool { return it.SeekPrefixGE(prefix) }
	takeTail := func() { g.commits = slices.Clone(j.tail.of(object)) }
	err = j.walk(&pebble.IterOptions{UseL6Filters: true}, takeTail, seek, func(key, value []byte) (bool, error) {
		size += len(key) + len(value)
		return true, g.add(key[len(prefix):], value)
	})
	if err != nil {
		return nil, err
	}
	g.finish()
	j.reclaimer.loaded(size)
	return records, nil
}

func (j *diskJournal) Scan(ctx context.Context, from journal.Object) iter.Seq2[journal.Record, error] {
	return func(yield func(journal.Record, error) bool) {
		var tails []gatherer
		takeTail := func() {
			for object, commits := range j.tail.objects {
				if object.Compare(from) >= 0 {
					tails = append(tails, gatherer{object: object, commits: *commits})
				}
			}
		}
		first := func(it *pebble.Iterator) bool {
			slices.SortFunc(tails, func(a, b gatherer) int { return a.object.Compare(b.object) })
			return it.First()
		}
		g, begun := gatherer{}, false
		g.yield = func(r journal.Record, _ error) bool {
			if err := ctx.Err(); err != nil {
				yield(journal.Record{}, err)
				return false
			}
			return yield(r, nil)
		}
		// reach finishes the objects that come before one, or all of them for nil.
		reach := func(object *journal.Object) {
			for g.finish(); len(tails) > 0 && (object == nil || tails[0].object.Compare(*object) <= 0); g.finish() {
				g.object, g.commits, tails = tails[0].object, slices.Clone(tails[0].commits), tails[1:]
				if object != nil && g.object == *object {
					break
				}
			}
		}
		bounds := pebble.IterOptions{LowerBound: appendObject(nil, from), UpperBound: []byte{recordTag + 1}}
		err := j.walk(&bounds, takeTail, first, func(key, value []byte) (bool, error) {
			object, suffix, err := splitKey(key)
			if err != nil {
				return false, err
			}
			if !begun || object != g.object {
				reach(&object)
				g.object, begun = object, true
			}
			err = g.add(suffix, value)
			return !g.stopped, err
		})
		if err == nil && !g.stopped {
			reach(nil)
		} else if !g.stopped {
			yield(journal.Record{}, err)
		}
	}
}

// gatherer yields one object's records in the order of their stamps. Its commits come from
// several places, so they are held back and sorted, with any keys that sort after them.
type gatherer struct {
	object  journal.Object
	commits []commit
	yield   func(journal.Record, error) bool
	stopped bool
}

// add takes what follows the object in a key, and the key's value.
func (g *gatherer) add(suffix, value []byte) (err error) {
	if value = bytes.Clone(value); isPack(suffix) {
		g.commits, err = unpack(g.commits, value)
		return err
	}
	stamp, err := decodeStamp(suffix)
	if stamp.Class >= journal.Commit {
		g.commits = append(g.commits, commit{stamp, value})
	} else if err == nil {
		g.emit(commit{stamp, value})
	}
	return err
}

func (g *gatherer) finish() {
	slices.SortFunc(g.commits, func(a, b commit) int { return a.stamp.Compare(b.stamp) })
	for _, c := range g.commits {
		g.emit(c)
	}
	g.commits = nil
}

func (g *gatherer) emit(c commit) {
	g.stopped = g.stopped || !g.yield(journal.Record{Key: journal.Key{Object: g.object, Stamp: c.stamp}, Data: c.data}, nil)
}

// walk visits the entries from where seek lands, until visit says no more. takeTail is
// called at the instant that the walk sees.
func (j *diskJournal) walk(
	options *pebble.IterOptions, takeTail func(), seek func(*pebble.Iterator) bool, visit func(key, value []byte) (more bool, err error),
) (err error) {
	if j.closed.Load() {
		return errClosed
	}
	j.reading.RLock()
	if j.inDoubt.Load() {
		j.reading.RUnlock()
		return j.failure()
	}
	takeTail()
	it, err := j.db.NewIter(options)
	j.reading.RUnlock()
	if err != nil {
		return err
	}
	defer func() {
		if err = cmp.Or(err, it.Close()); err != nil {
			err = fmt.Errorf("read journal %q: %w", j.path, classify(err))
		}
	}()
	for ok := seek(it); ok; ok = it.Next() {
		value, err := it.ValueAndErr()
		if err != nil {
			return err
		}
		if more, err := visit(it.Key(), value); err != nil || !more {
			return err
		}
	}
	return nil
}
