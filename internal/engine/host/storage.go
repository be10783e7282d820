package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/monitor"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
)

// storage is what an object knows of its records in the journal.
type storage struct {
	history record.History
	// giveUp ends a load's wait for its turn.
	giveUp context.CancelFunc
	// unsynced says that a commit was released here which may not be in the
	// journal yet, so a load would miss it.
	unsynced    bool
	saving      bool
	passivating bool
	triedFinal  bool // the checkpoint before passivation was tried, and must not be again
	// discounted is the tail that the last checkpoint left or failed on. It does not
	// count towards the next.
	discounted int
	// unmigrated, if set, is why the first release's records could not be replaced, as on a read-only
	// database. The object can be read meanwhile. What may write waits for another try.
	unmigrated error
}

type passivate struct{}

type loaded struct {
	started bool
	state   any
	monitor *monitor.Monitor
	history record.History
	err     error

	unmigrated error
}

type saved struct {
	replaced record.History
	history  record.History
	stored   bool
	err      error
}

// stepLifecycle starts a load or a passivation that is due, after each message.
func (o *object) stepLifecycle() {
	if o.phase == broken && len(o.branches) == 0 && !o.saving {
		o.phase = unloaded
	}
	if o.phase == unloaded && len(o.awaitingLoad) > 0 && !o.saving {
		o.load()
	}
	if o.phase == loading && len(o.awaitingLoad) == 0 {
		o.giveUp()
	}
	o.triedFinal = o.triedFinal && o.passivating
	if !o.passivating || o.saving || o.phase == loading || len(o.branches)+len(o.awaitingLoad) > 0 {
		return
	}
	if o.unsynced {
		o.save(nil)
	} else if o.passivating = false; o.host.remove(o) {
		o.phase = stopped
		o.box.Stop()
		if o.queue != nil {
			close(o.queue.stopped)
		}
	}
}

func (o *object) load() {
	h, unsynced := o.host, o.unsynced
	wanted, giveUp := context.WithCancel(context.Background())
	o.phase, o.giveUp = loading, giveUp
	h.tasks.Go(func() {
		m := &loaded{err: errGoexit}
		defer o.box.Post(m)
		if m.started = h.admit(wanted); !m.started {
			return
		}
		defer func() {
			<-h.loads
			if r := recover(); r != nil {
				m.err = o.panicError(r)
			}
		}()
		if unsynced {
			if err := h.coordinator.Store(context.Background(), journal.Write{}); err != nil {
				m.err = errors.New(err.Error()) // an unknown outcome would be another's
				return
			}
		}
		records, err := h.journal.Load(h.ctx, o.name)
		if err == nil {
			m.state, m.history, err = record.Recover(o.def, records)
		}
		if err == nil && m.history.Refreshed {
			m.history, m.unmigrated = o.migrate(m.state, m.history)
		}
		if err == nil {
			m.monitor = monitor.New(o.def, m.state)
		}
		m.err = err
	})
}

// migrate replaces the first release's records by a checkpoint. Recovery has
// encoded their values afresh, and a commit that names such a value must never be
// replayed over its former encoding.
func (o *object) migrate(state any, old record.History) (record.History, error) {
	c := &record.Checkpoint{Object: o.name, State: o.def.Save(state), Replaces: old.Stamps}
	history, err := c.Store(o.store)
	o.host.views.Forget(o.name)
	if history.Seq = old.Seq; err != nil {
		old.Stamps = append(history.Stamps, old.Stamps...)
		return old, migrationError(err)
	}
	return history, nil
}

func migrationError(err error) error {
	if errors.Is(err, journal.ErrOutcomeUnknown) {
		err = errors.New(err.Error()) // it is no transaction's outcome
	}
	return fmt.Errorf("rewriting it in this release's format: %w", err)
}

// retriedMigration follows a checkpoint of an object that was not migrated, and lets in those that waited for it.
func (o *object) retriedMigration(m *saved) {
	if o.unmigrated = nil; m.stored {
		o.host.views.Forget(o.name)
	} else {
		o.unmigrated = migrationError(cmp.Or(m.err, errGoexit))
	}
	// One at a time, so that if the type panics the rest wait for the next load.
	for o.phase == serving && len(o.awaitingLoad) > 0 {
		b := o.awaitingLoad[0]
		o.awaitingLoad[0], o.awaitingLoad = nil, o.awaitingLoad[1:]
		o.inControl(b)
	}
}

func (o *object) store(w journal.Write) error {
	return o.host.coordinator.Store(context.Background(), w, o.ownership.AppendEpochs(nil)...)
}

func (o *object) finishLoad(m *loaded) {
	o.giveUp()
	if !m.started {
		// The load was given up. Unless a transaction has come since, the actor can stop.
		o.phase, o.passivating = unloaded, len(o.awaitingLoad) == 0
		return
	}
	awaitingLoad := o.awaitingLoad
	o.awaitingLoad = nil
	if m.err != nil {
		o.phase = unloaded
		err := fmt.Errorf("commute: rolled back, because %v cannot be loaded: %w", o.name, m.err)
		for _, b := range awaitingLoad {
			b.caller.Abort(err)
		}
		return
	}
	o.phase, o.state, o.monitor = serving, m.state, m.monitor
	o.storage = storage{history: m.history, passivating: o.passivating, unmigrated: m.unmigrated}
	if len(awaitingLoad) == 0 {
		o.host.mu.Lock()
		o.host.weigh(o)
		o.host.mu.Unlock()
	}
	for _, b := range awaitingLoad {
		o.handle((*invokeMessage)(b))
	}
}

// size estimates the bytes of the state, from what the journal has of it.
func (o *object) size() int {
	if o.saving {
		return o.history.Base + o.discounted + o.history.Tail
	}
	return o.history.Base + o.history.Tail
}

// threshold is how many bytes of commits since the last checkpoint make the next
// one due. It grows with the size of the state, so that checkpoints add a constant
// cost to each operation. It is half of that size, and not all, so that deleting
// most of a state's data is enough to free its room.
func (o *object) threshold() int {
	const perBranch = 8
	return o.discounted + max(o.host.settings.CheckpointAfter, o.history.Base/2+o.discounted+perBranch*len(o.branches))
}

// checkpointOverdue holds new jobs back, so that an object which is never idle
// still gets a moment between two of them.
func (o *object) checkpointOverdue() bool {
	return !o.saving && (o.history.Tail >= 2*o.threshold() || o.migrationAwaited())
}

func (o *object) migrationAwaited() bool { return o.unmigrated != nil && len(o.awaitingLoad) > 0 }

func (o *object) checkpointIfDue() {
	if o.saving || o.running > 0 {
		return
	}
	tail := o.history.Tail
	last := o.passivating && len(o.branches) == 0 && !o.triedFinal && tail > 0
	if !last && tail < o.threshold() && !o.migrationAwaited() {
		return
	}
	c := &record.Checkpoint{Object: o.name, State: o.capture(), Replaces: o.history.Stamps}
	// Before passivation, a checkpoint is written only if it costs no more than a few
	// times what it saves, or the state is the initial one and takes no room.
	c.OnlyInitial = last && o.unmigrated == nil && tail < o.history.Base/4
	o.triedFinal, o.discounted = last, tail
	for _, b := range o.branches {
		c.Undo = b.holder.Inverses(append(c.Undo, b.inverses...))
		b.captured = b.weight
	}
	o.save(c)
}

// capture fails only the checkpoint if the type panics, since it changes nothing.
func (o *object) capture() (state iter.Seq2[[]byte, error]) {
	defer func() {
		if r := recover(); r != nil {
			err := o.panicError(r)
			state = func(yield func([]byte, error) bool) { yield(nil, err) }
		}
	}()
	return o.def.Save(o.state)
}

// save stores a checkpoint in the background. With none, or if that fails, it
// still waits for the commits that were released here.
func (o *object) save(c *record.Checkpoint) {
	m := new(saved)
	if c != nil {
		m.replaced = o.history
		o.history.Stamps, o.history.Tail = nil, 0
		if !o.passivating {
			const usual = 128 // commits between two checkpoints of a small, busy object
			o.history.Stamps = make([]journal.Stamp, 0, min(len(c.Replaces)+1, usual))
		}
	}
	unsynced := o.unsynced
	o.saving, o.unsynced = true, false
	o.host.tasks.Go(func() {
		defer func() { // the type's code may end this goroutine
			if !m.stored && o.host.releasesEarly {
				_ = o.store(journal.Write{}) // it fails only if the whole runtime has
			}
			o.box.Post(m)
		}()
		if c != nil {
			var err error
			m.history, err = c.Store(func(w journal.Write) error {
				if len(w.Delete) > 0 {
					if err := o.preserve(m.replaced, unsynced); err != nil {
						return err
					}
				}
				return o.store(w)
			})
			if m.stored, m.err = err == nil, err; !m.stored {
				if !errors.Is(err, record.ErrNotInitial) && !errors.Is(err, message.ErrInterrupted) {
					o.host.settings.Logger.Warn("commute: a checkpoint failed", "object", o.name, "error", err)
				}
			}
		}
	})
}

// preserve keeps for the open views what a checkpoint is about to replace. It first
// waits until those commits are durable, so that every view to come sees them.
func (o *object) preserve(replaced record.History, unsynced bool) error {
	if unsynced && !o.host.coordinator.Durable(replaced.Seq) {
		if err := o.store(journal.Write{}); err != nil {
			return err
		}
	}
	o.host.views.Preserve(o.def, o.name, replaced.Stamps)
	return nil
}

func (o *object) finishSave(m *saved) {
	h := &o.history
	o.saving = false
	h.Stamps = slices.Insert(h.Stamps, 0, m.history.Stamps...)
	if m.stored {
		h.Base, h.Tail, o.discounted = m.history.Base, h.Tail+m.history.Tail, m.history.Tail
		o.triedFinal = false
	} else {
		h.Stamps, h.Tail = append(h.Stamps, m.replaced.Stamps...), h.Tail+m.replaced.Tail
	}
	if o.unmigrated != nil {
		o.retriedMigration(m)
	}
}
