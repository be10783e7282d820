package pebblestore

import (
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

// maxSublevels is how deep level 0 may grow. Writes wait for compaction before that,
// since the memtables that are full by then will each add a sublevel.
const maxSublevels = 12

// pacer runs one compaction at a time, and holds writes back when they outrun
// it. Pebble's own scheduler retries a failing compaction for ever, with the
// writer stalled behind it. This one gives up when the file system stops.
type pacer struct {
	fs        *failStopFS
	db        pebble.DBForCompaction
	flushed   atomic.Bool
	compacted chan struct{}

	offering sync.Mutex // taken before Pebble's mutex
	stopped  bool

	mu      sync.Mutex // taken after Pebble's mutex
	running bool
	refused bool // Pebble asks no more until it is offered a turn.
}

// newPacer holds the first turn, so nothing is compacted until Done is called.
func newPacer(f *failStopFS) *pacer {
	p := &pacer{fs: f, compacted: make(chan struct{}, 1), running: true}
	p.flushed.Store(true)
	return p
}

// admit returns when there is room for a write, or the disk has failed. It waits
// only on a compaction that is under way: Pebble weighs level 0 against the level
// below, and may start none until more has been written.
func (p *pacer) admit(db *pebble.DB) {
	if !p.flushed.Swap(false) {
		return
	}
	for db.Metrics().Levels[0].Sublevels+memTables >= maxSublevels && p.compacting() {
		select {
		case <-p.compacted:
		case <-p.fs.stopped:
			return
		}
	}
}

func (p *pacer) compacting() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.running
}

func (p *pacer) Register(_ int, db pebble.DBForCompaction) { p.db = db }

func (p *pacer) TrySchedule() (bool, pebble.CompactionGrantHandle) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.running || !p.fs.live() {
		p.refused = true
		return false, nil
	}
	p.running = true
	return true, p
}

// Done offers the turn that has just ended to the next compaction.
func (p *pacer) Done() {
	defer func() {
		select {
		case p.compacted <- struct{}{}:
		default:
		}
	}()
	p.offering.Lock()
	defer p.offering.Unlock()
	for !p.stopped && p.fs.live() {
		if p.db.Schedule(p) || p.release() {
			return
		}
	}
}

// release gives up the turn, unless Pebble has been refused in the meantime.
func (p *pacer) release() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.running, p.refused = p.refused, false
	return !p.running
}

// Unregister waits out an offer, which a closed database would still accept.
func (p *pacer) Unregister() {
	p.offering.Lock()
	defer p.offering.Unlock()
	p.stopped = true
}

func (*pacer) UpdateGetAllowedWithoutPermission()                {}
func (*pacer) Started()                                          {}
func (*pacer) MeasureCPU(pebble.CompactionGoroutineKind)         {}
func (*pacer) CumulativeStats(pebble.CompactionGrantHandleStats) {}
