package coordinator

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/commute/commute/internal/engine/control"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// batchSize is the size past which a batch takes no more writes.
const batchSize = 16 << 20

// batch is the writes that share one sync.
type batch struct {
	writes []journal.Write
	epochs [][]arbiter.Epoch // of each write, in a cluster
	size   int
	seq    uint64 // of its newest commit
	txns   []*txn // the commits, and read-only transactions that wait for it
	others []*storeRequest

	err     error
	checked bool  // the empty writes were confirmed, although err is not nil
	fenced  []int // the writes that the arbiter left out
}

// noWrite is the position of a request that only waits for a batch, and has no write in it.
const noWrite = -1

var errFenced = fmt.Errorf("%w: not committed, because an object moved, or a node or a link was lost", ErrInterrupted)

// add returns the position of the write.
func (b *batch) add(w journal.Write, epochs []arbiter.Epoch) int {
	b.writes, b.epochs = append(b.writes, w), append(b.epochs, epochs)
	for _, r := range w.Put {
		b.size += len(r.Data) + len(r.Object.ID)
	}
	return len(b.writes) - 1
}

func (b *batch) write(config *control.Config) {
	defer func() {
		if r := recover(); r != nil {
			b.err = fmt.Errorf("%w: the journal panicked: %v", journal.ErrOutcomeUnknown, r)
		}
	}()
	if config.Telemetry != nil {
		defer config.Telemetry.Synced(time.Now())
	}
	b.fenced, b.err = b.send(config, b.writes)
	// Reads go on when only writes are refused, as by a database that has turned read-only.
	if b.err != nil && b.size > 0 && !errors.Is(b.err, journal.ErrOutcomeUnknown) && slices.ContainsFunc(b.writes, isEmpty) {
		fenced, err := b.send(config, make([]journal.Write, len(b.writes)))
		b.fenced, b.checked = fenced, err == nil
	}
}

func (b *batch) send(config *control.Config, writes []journal.Write) (fenced []int, err error) {
	if config.Arbiter != nil {
		return config.Arbiter.WriteFenced(context.Background(), writes, b.epochs)
	}
	return nil, config.Journal.Write(context.Background(), writes)
}

func isEmpty(w journal.Write) bool { return len(w.Put)+len(w.Delete) == 0 }

// outcome is that of the write at one position.
func (b *batch) outcome(position int) error {
	if b.err != nil && (!b.checked || position == noWrite || !isEmpty(b.writes[position])) {
		return b.err
	}
	if _, fenced := slices.BinarySearch(b.fenced, position); fenced {
		return errFenced
	}
	return nil
}

func (b *batch) reset() {
	clear(b.writes)
	clear(b.epochs)
	clear(b.txns)
	*b = batch{writes: b.writes[:0], epochs: b.epochs[:0], txns: b.txns[:0]}
}
