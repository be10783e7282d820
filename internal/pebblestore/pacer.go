package pebblestore

import (
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

// maxSublevels is how deep level 0 may grow before writes wait for compaction.
const maxSublevels = 12

// pacer runs one compaction at a time, and holds writes back when they outrun
// it. Pebble's own scheduler retries a failing compaction for ever, with the
// writer stalled behind it. This one gives up when the fuse blows.
type pacer struct {
	fuse      *fuse
	db        pebble.DBForCompaction
	flushed   atomic.Bool
	compacted chan struct{}

	mu      sync.Mutex
	running bool
	refused bool // Pebble asks no more until it is offered a turn.
}

func newPacer(f *fuse) *pacer { return &pacer{fuse: f, compacted: make(chan struct{}, 1)} }

// admit returns when there is room for a write, or the fuse has blown.
func (p *pacer) admit(db *pebble.DB) {
	if !p.flushed.Swap(false) {
		return
	}
	for db.Metrics().Levels[0].Sublevels >= maxSublevels {
		select {
		case <-p.compacted:
		case <-p.fuse.blown:
			return
		}
	}
}

func (p *pacer) Register(_ int, db pebble.DBForCompaction) { p.db = db }

func (p *pacer) TrySchedule() (bool, pebble.CompactionGrantHandle) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.running || !p.fuse.live() {
		p.refused = true
		return false, nil
	}
	p.running = true
	return true, p
}

func (p *pacer) Done() {
	select {
	case p.compacted <- struct{}{}:
	default:
	}
	for p.keepTurn() {
		if p.db.Schedule(p) {
			return
		}
	}
}

// keepTurn reports whether to offer Pebble the turn that has just ended.
func (p *pacer) keepTurn() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.running, p.refused = p.refused && p.fuse.live(), false
	return p.running
}

func (*pacer) Unregister()                                       {}
func (*pacer) UpdateGetAllowedWithoutPermission()                {}
func (*pacer) Started()                                          {}
func (*pacer) MeasureCPU(pebble.CompactionGoroutineKind)         {}
func (*pacer) CumulativeStats(pebble.CompactionGrantHandleStats) {}
