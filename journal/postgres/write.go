package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/commute/commute/internal/arbiter"
	"github.com/commute/commute/journal"
)

const (
	// maxWrite leaves room below PostgreSQL's limit of 1 GiB for a message.
	maxWrite = 1000 << 20
	// rowOverhead is above what a key takes in a message, beyond its names.
	rowOverhead = 64
	// A write gets writeLimit, and a second more for each slowRate bytes.
	writeLimit  = 5 * time.Second
	slowRate    = 1 << 20
	settleLimit = 5 * time.Second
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
	if err := h.settleEarlier(ctx); err != nil {
		return nil, err
	}
	for attempt := 1; ; attempt++ {
		number := h.number.Add(1)
		refused, sent, again, err := h.send(ctx, number, b)
		if err == nil {
			return refused, nil
		}
		// Even an error from the server may have followed the commit.
		if sent && code(err) != codeOusted {
			refused, stored, failure := h.insist(ctx, number)
			if failure != nil {
				h.unsettled.Store(number)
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

func (h *handle) send(ctx context.Context, number int64, b *batch) (refused []int, sent, again bool, err error) {
	const call = `CALL commute_write($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, NULL)`
	ctx, cancel := context.WithTimeout(ctx, writeLimit+time.Duration(b.size/slowRate)*time.Second)
	defer cancel()
	again, err = h.writes.once(ctx, func(ctx context.Context, c *connection) error {
		if err := h.db.confirm(ctx, c); err != nil {
			return err
		}
		if _, err := c.Prepare(ctx, call, call); err != nil { // once for each connection
			return err
		}
		sent = true
		return c.QueryRow(ctx, call, h.writer, number, b.checks, b.epochs,
			b.put.writes, b.put.kinds, b.put.ids, b.put.stamps, b.data,
			b.deleted.writes, b.deleted.kinds, b.deleted.ids, b.deleted.stamps).Scan(&refused)
	})
	if len(refused) == 0 {
		refused = nil
	}
	return refused, sent, again, err
}

// check is write for a batch with no records, which needs no lock and no sync.
func (h *handle) check(ctx context.Context, b *batch) (refused []int, err error) {
	var live []int64
	err = h.writes.do(ctx, writeLimit, func(ctx context.Context, c *connection) error {
		return c.QueryRow(ctx, `SELECT ARRAY(SELECT epoch FROM commute_epochs WHERE epoch = ANY ($2) ORDER BY epoch)
			WHERE commute_check($1)`, h.writer, b.epochs).Scan(&live)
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

var errForgotten = errors.New("commute: the database no longer has this runtime's row in commute_writers")

// settle learns the result of a write, or makes sure that it never lands.
func (h *handle) settle(ctx context.Context, p pool, number int64) (refused []int, stored bool, err error) {
	var known bool
	err = p.do(ctx, settleLimit, func(ctx context.Context, c *connection) error {
		return c.QueryRow(ctx, `CALL commute_settle($1, $2, NULL, NULL)`, h.writer, number).Scan(&known, &refused)
	})
	if err == nil && !known {
		err = errForgotten
	}
	if len(refused) == 0 {
		return nil, refused != nil, err
	}
	return refused, true, err
}

// insist tries to settle for settleLimit, even if ctx has ended.
func (h *handle) insist(ctx context.Context, number int64) (refused []int, stored bool, err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), settleLimit)
	defer cancel()
	for {
		refused, stored, err = h.settle(ctx, h.writes, number)
		if err == nil || errors.Is(err, errForgotten) || !pause(ctx) {
			return refused, stored, err
		}
	}
}

// settleEarlier comes before every use of the records.
func (h *handle) settleEarlier(ctx context.Context) error {
	number := h.unsettled.Load()
	if number == 0 {
		return nil
	}
	if _, _, err := h.settle(ctx, h.loads, number); err != nil && !errors.Is(err, errForgotten) {
		return err
	}
	h.unsettled.CompareAndSwap(number, 0)
	return nil
}
