package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// Fencing, as package arbiter specifies it, is done with row locks. Each live epoch is a
// row of commute_epochs. commute_write locks the rows of its epochs FOR SHARE until it
// commits, and leaves out the writes that lack one. Ending an epoch deletes its row.
//
//	T1's write has locked epoch 7. Another node's DELETE of that row waits for T1.
//	T2's write comes after the DELETE, finds no row, and is refused.
//
// A runtime outside a cluster has no epochs. It is fenced in the same way by its row of
// commute_writers, which every write locks and checks, and in which a later opener sets
// the column "ousted".

const (
	// maxWrite leaves room below PostgreSQL's limit of 1 GiB for a message.
	maxWrite = 1000 << 20
	// rowOverhead is above what a key takes in a message, beyond its names.
	rowOverhead = 64
	// A write gets writeLimit, and a second more for each slowRate bytes that it adds or deletes.
	writeLimit = 5 * time.Second
	slowRate   = 1 << 20
)

// batch is the arguments of commute_write.
type batch struct {
	checks       []int // the write that needs each epoch
	epochs       []int64
	put, deleted keys
	data         [][]byte
	size         int64
}

type keys struct {
	writes             []int
	kinds, ids, stamps [][]byte
}

func (k *keys) add(write int, key journal.Key) (size int64) {
	k.writes = append(k.writes, write)
	k.kinds = append(k.kinds, []byte(key.Object.Kind))
	k.ids = append(k.ids, []byte(key.Object.ID))
	k.stamps = append(k.stamps, encodeStamp(key.Stamp))
	return int64(len(key.Object.Kind) + len(key.Object.ID) + rowOverhead)
}

func newBatch(writes []journal.Write, epochs [][]arbiter.Epoch) *batch {
	b := new(batch)
	for i, w := range writes {
		for _, r := range w.Put {
			if r.Data == nil {
				r.Data = []byte{} // not NULL
			}
			b.data = append(b.data, r.Data)
			b.size += b.put.add(i, r.Key) + int64(len(r.Data))
		}
		for _, key := range w.Delete {
			b.size += b.deleted.add(i, key)
		}
	}
	for i, needed := range epochs {
		for _, epoch := range needed {
			b.checks, b.epochs = append(b.checks, i), append(b.epochs, int64(epoch))
		}
	}
	return b
}

func (h *handle) Write(ctx context.Context, writes []journal.Write) error {
	_, err := h.write(ctx, newBatch(writes, nil))
	return err
}

func (h *handle) WriteFenced(ctx context.Context, writes []journal.Write, epochs [][]arbiter.Epoch) ([]int, error) {
	if len(epochs) != len(writes) {
		return nil, fmt.Errorf("commute: %d writes came with %d lists of epochs", len(writes), len(epochs))
	}
	return h.write(ctx, newBatch(writes, epochs))
}

func (h *handle) write(ctx context.Context, b *batch) (refused []int, err error) {
	switch {
	case h.writer == 0:
		return nil, errReadOnly
	case b.size == 0:
		return h.check(ctx, b)
	case b.size > maxWrite:
		return nil, fmt.Errorf("commute: a write of %d bytes is over PostgreSQL's limit of %d", b.size, maxWrite)
	}
	ctx, done := h.db.watch(ctx, allowance(b.size))
	defer done()
	if err := h.resolvePending(ctx); err != nil {
		return nil, err
	}
	for attempt := 1; ; attempt++ {
		refused, doubt, again, err := h.send(ctx, b)
		if err == nil {
			return refused, nil
		}
		if doubt != nil {
			refused, stored, failure := h.resolveWithRetries(ctx, doubt)
			if failure != nil {
				h.inDoubt.Store(doubt)
				return nil, fmt.Errorf("%w: %w; asking what became of the write: %w", journal.ErrOutcomeUnknown, h.db.explain(err), failure)
			}
			if stored {
				return refused, nil
			}
		}
		if !again || attempt == attempts {
			return nil, h.db.explain(err)
		}
	}
}

func allowance(bytes int64) time.Duration { return time.Duration(bytes/slowRate) * time.Second }

var errUnreplicated = errors.New("the commit's wait for a synchronous standby was cancelled")

// send makes one attempt. doubt is not nil if the attempt failed but may have been stored.
// again says that another attempt might succeed.
func (h *handle) send(ctx context.Context, b *batch) (refused []int, doubt *sentWrite, again bool, err error) {
	const call = `CALL commute_write($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, NULL)`
	ctx, done := h.timeLimit(ctx, b)
	defer done()
	number := h.number.Add(1)
	again, err = h.writes.once(ctx, func(ctx context.Context, c *connection) error {
		if err := h.db.confirm(ctx, c); err != nil {
			return err
		}
		if _, err := c.Prepare(ctx, call, call); err != nil { // once for each connection
			return err
		}
		doubt, c.warned = &sentWrite{number, c.backend}, false
		err := c.QueryRow(ctx, call, h.writer, h.written.Load(), number, c.backend, b.checks, b.epochs,
			b.put.writes, b.put.kinds, b.put.ids, b.put.stamps, b.data,
			b.deleted.writes, b.deleted.kinds, b.deleted.ids, b.deleted.stamps).Scan(&refused)
		if err == nil && c.warned {
			return errUnreplicated
		}
		return err
	})
	switch code(err) {
	case codeWriterFenced, codeWentBack, codePooled, codeReadOnly:
		doubt = nil // Any other error from the server may have followed the commit.
	}
	if err == nil {
		h.acknowledge(number)
	} else if errors.Is(context.Cause(ctx), errSlow) {
		again, err = true, errSlow
	}
	if len(refused) == 0 {
		refused = nil
	}
	return refused, doubt, again, err
}

var errSlow = errors.New("a write got no answer in time")

// timeLimit returns a context that ends with errSlow when the write has taken too long.
// Deleting large records earns more time, but only the server knows their size, so it is
// asked when the time for the rest of the write has run out.
func (h *handle) timeLimit(ctx context.Context, b *batch) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	ended := make(chan struct{})
	timer := time.AfterFunc(writeLimit+allowance(b.size), func() {
		defer close(ended)
		var size int64
		if d := b.deleted; len(d.writes) > 0 {
			_ = h.control.do(ctx, closeLimit+allowance(b.size), func(ctx context.Context, c *connection) error {
				return c.QueryRow(ctx, `SELECT coalesce(sum((
					SELECT octet_length(data) FROM commute_records r WHERE (r.kind, r.id, r.stamp) = (d.kind, d.id, d.stamp))), 0)
					FROM unnest($1::bytea[], $2::bytea[], $3::bytea[]) d (kind, id, stamp)`, d.kinds, d.ids, d.stamps).Scan(&size)
			}) // with no answer it gets no more time
		}
		select {
		case <-ctx.Done():
		case <-time.After(allowance(size)):
			h.db.breaks.Add(1)
			cancel(errSlow)
		}
	})
	return ctx, func() {
		if cancel(nil); !timer.Stop() {
			<-ended
		}
	}
}

// check is write for a batch with no records, which locks no epoch.
func (h *handle) check(ctx context.Context, b *batch) (refused []int, err error) {
	if err := h.confirmPrimary(ctx); err != nil {
		return nil, err
	}
	var live []int64
	err = h.writes.do(ctx, writeLimit, func(ctx context.Context, c *connection) error {
		return c.QueryRow(ctx, `SELECT ARRAY(SELECT epoch FROM commute_epochs WHERE epoch = ANY ($3) ORDER BY epoch)
			WHERE `+h.guard(), h.writer, h.written.Load(), b.epochs).Scan(&live)
	})
	if err != nil {
		return nil, err
	}
	for i, epoch := range b.epochs {
		if _, ok := slices.BinarySearch(live, epoch); !ok {
			refused = append(refused, b.checks[i])
		}
	}
	return slices.Compact(refused), nil
}
