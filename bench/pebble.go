package main

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

type quietLogger struct{ pebble.Logger }

func (quietLogger) Infof(string, ...any) {}

func openPebble(at site) (*pebble.DB, error) {
	return pebble.Open(at.dir, &pebble.Options{
		FormatMajorVersion: pebble.FormatTableFormatV6,
		Logger:             quietLogger{pebble.DefaultLogger},
	})
}

// byHand is one mutex over a map. A commit takes its place in Pebble's log under
// the mutex, and waits for the shared sync outside it.
type byHand struct {
	db     *pebble.DB
	synced atomic.Int64 // no later than the last commit that is durable

	mu      sync.Mutex
	rows    map[int]row
	batch   *pebble.Batch
	commits int64
}

func openByHand(at site) (kvStore, error) {
	db, err := openPebble(at)
	return &byHand{db: db, rows: map[int]row{}}, err
}

func (s *byHand) update(fn func(kvTx) error) error {
	batch := s.db.NewBatch()
	defer func() { _ = batch.Close() }()
	s.mu.Lock()
	s.batch = batch
	err := fn(s)
	if err == nil {
		s.commits++
		err = s.db.ApplyNoSyncWait(batch, pebble.Sync)
	}
	place := s.commits
	s.mu.Unlock()
	if err == nil {
		if err = batch.SyncWait(); err == nil {
			s.synced.Store(place)
		}
	}
	return err
}

// view returns once what it saw is durable.
func (s *byHand) view(fn func(kvTx) error) error {
	s.mu.Lock()
	err, seen := fn(s), s.commits
	s.mu.Unlock()
	if err == nil && s.synced.Load() < seen {
		if err = s.db.LogData(nil, pebble.Sync); err == nil {
			s.synced.Store(seen)
		}
	}
	return err
}

func (s *byHand) get(key int) (row, error) { return s.rows[key], nil }

func (s *byHand) put(key int, r row) error {
	s.rows[key] = r
	return s.batch.Set(encodeKey(key), r.encode(), nil)
}

func (s *byHand) close() error { return s.db.Close() }

// limit appends what a transaction writes, and always reads the starting state.
type limit struct {
	db    *pebble.DB
	start []row
	next  atomic.Int64
}

type limitTx struct {
	*limit
	batch *pebble.Batch
}

func openLimit(at site) (kvStore, error) {
	db, err := openPebble(at)
	return &limit{db: db, start: at.start}, err
}

func (s *limit) update(fn func(kvTx) error) error {
	batch := s.db.NewBatch()
	err := fn(limitTx{s, batch})
	if err == nil {
		err = batch.Commit(pebble.Sync)
	}
	return errors.Join(err, batch.Close())
}

func (s *limit) view(fn func(kvTx) error) error { return fn(limitTx{limit: s}) }
func (s *limit) close() error                   { return s.db.Close() }
func (t limitTx) get(key int) (row, error)      { return t.start[key], nil }

func (t limitTx) put(_ int, r row) error {
	return t.batch.Set(encodeKey(int(t.next.Add(1))), r.encode(), nil)
}
