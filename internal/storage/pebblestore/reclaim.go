package pebblestore

import (
	"context"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

const (
	// A store is quiet when it has written less than a memtable in this time.
	quietPeriod = 5 * time.Second
	// A full compaction is worth its cost when this part of the tables may be garbage.
	garbageShare = 4
)

// reclaimer gives the space of deleted records back when the store is quiet.
// Pebble compacts only as writes push it to, so the last deletions would stay.
//
// A full compaction is worth running only if there is much garbage, and a deletion does
// not say how large its record was. But a runtime deletes only records that it has
// written or loaded, so that number of bytes is an upper bound on the garbage. For the
// garbage that an earlier process left, Pebble's own estimate is used.
type reclaimer struct {
	stop func()

	mu      sync.Mutex
	touched uint64 // bytes written or loaded since the last compaction
	deleted bool   // whether any record was deleted since then
	recent  int    // bytes written in this period
	yield   func() // ends the compaction under way
}

func (r *reclaimer) start(db *pebble.DB, flushTail func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	var done sync.WaitGroup
	r.stop = func() { cancel(); done.Wait() }
	done.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(quietPeriod):
				r.endPeriod(ctx, db, flushTail)
			}
		}
	})
}

func (r *reclaimer) loaded(bytes int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.touched += uint64(bytes)
}

func (r *reclaimer) wrote(bytes int, deleted bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.touched, r.deleted = r.touched+uint64(bytes), r.deleted || deleted
	if r.recent += bytes; r.recent >= memTableSize && r.yield != nil {
		r.yield()
	}
}

func (r *reclaimer) endPeriod(ctx context.Context, db *pebble.DB, flushTail func() error) {
	ctx, yield := context.WithCancel(ctx)
	defer yield()
	m := db.Metrics()
	enough := max(memTableSize, m.Table.Local.LiveSize/garbageShare)

	r.mu.Lock()
	touched, deleted := r.touched, r.deleted
	due := r.recent < memTableSize && (deleted && touched >= enough || m.Table.Garbage.PointDeletionsBytesEstimate >= enough)
	if r.recent = 0; due {
		r.touched, r.deleted, r.yield = 0, false, yield
	}
	r.mu.Unlock()

	// An I/O error has stopped the file system, and the next write reports it.
	if due && (flushTail() != nil || db.Compact(ctx, []byte{logTag}, []byte{writeCountTag + 1}, true) != nil) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.touched, r.deleted = r.touched+touched, r.deleted || deleted
	}
}
