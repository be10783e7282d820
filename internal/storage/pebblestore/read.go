package pebblestore

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"iter"

	"github.com/cockroachdb/pebble/v2"

	"github.com/commute/commute/journal"
)

func (j *diskJournal) Kinds(context.Context) (map[string]string, error) {
	kinds := map[string]string{}
	bounds := pebble.IterOptions{LowerBound: []byte{kindTag}, UpperBound: []byte{kindTag + 1}}
	err := j.walk(&bounds, (*pebble.Iterator).First, func(key, value []byte) (bool, error) {
		kinds[string(key[1:])] = string(value)
		return true, nil
	})
	if err != nil {
		return nil, err
	}
	return kinds, nil
}

func (j *diskJournal) Load(_ context.Context, object journal.Object) ([]journal.Record, error) {
	var records []journal.Record
	size := 0
	prefix := appendObject(make([]byte, 0, len(object.Kind)+len(object.ID)+8), object)
	seek := func(it *pebble.Iterator) bool { return it.SeekPrefixGE(prefix) }
	err := j.walk(&pebble.IterOptions{UseL6Filters: true}, seek, func(key, value []byte) (bool, error) {
		stamp, err := decodeStamp(key[len(prefix):])
		records = append(records, journal.Record{Key: journal.Key{Object: object, Stamp: stamp}, Data: bytes.Clone(value)})
		size += len(key) + len(value)
		return true, err
	})
	if err != nil {
		return nil, err
	}
	j.reclaimer.loaded(size)
	return records, nil
}

func (j *diskJournal) Scan(ctx context.Context, from journal.Object) iter.Seq2[journal.Record, error] {
	return func(yield func(journal.Record, error) bool) {
		more := true
		bounds := pebble.IterOptions{LowerBound: appendObject(nil, from), UpperBound: []byte{recordTag + 1}}
		err := j.walk(&bounds, (*pebble.Iterator).First, func(rawKey, value []byte) (bool, error) {
			key, err := decodeKey(rawKey)
			if err = cmp.Or(err, ctx.Err()); err == nil {
				more = yield(journal.Record{Key: key, Data: bytes.Clone(value)}, nil)
			}
			return more, err
		})
		if err != nil && more {
			yield(journal.Record{}, err)
		}
	}
}

// walk visits the entries from where seek lands, until visit says no more.
func (j *diskJournal) walk(
	options *pebble.IterOptions, seek func(*pebble.Iterator) bool, visit func(key, value []byte) (more bool, err error),
) (err error) {
	if j.closed.Load() {
		return errClosed
	}
	if j.inDoubt.Load() {
		return j.failure()
	}
	it, err := j.db.NewIter(options)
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
