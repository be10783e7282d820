package postgres

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/commute/commute/journal"
)

const (
	// loadLimit covers a large object, and the wait behind other loads.
	loadLimit = time.Minute
	stampSize = 1 + 8 + 16
	// maxKind leaves room for an id in an index entry, which holds 2,704 bytes.
	maxKind = 1 << 10
)

// encodeStamp gives bytes that sort as stamps do.
func encodeStamp(s journal.Stamp) []byte {
	b := append(make([]byte, 0, stampSize), byte(s.Class))
	return append(binary.BigEndian.AppendUint64(b, s.Seq), s.ID[:]...)
}

func decodeStamp(object journal.Object, b []byte) (journal.Stamp, error) {
	if len(b) != stampSize {
		return journal.Stamp{}, fmt.Errorf("%w: a record of %v has a stamp of %d bytes", journal.ErrDamaged, object, len(b))
	}
	return journal.Stamp{Class: journal.Class(b[0]), Seq: binary.BigEndian.Uint64(b[1:]), ID: uuid.UUID(b[9:])}, nil
}

// selectRecords begins a query whose rows suit scanRecord.
const selectRecords = `SELECT kind, id, stamp, data FROM commute_records WHERE commute_check($1) AND `

func scanRecord(row pgx.CollectableRow) (r journal.Record, err error) {
	var kind, id, stamp []byte
	if err := row.Scan(&kind, &id, &stamp, &r.Data); err != nil {
		return r, err
	}
	r.Object = journal.Object{Kind: string(kind), ID: string(id)}
	r.Stamp, err = decodeStamp(r.Object, stamp)
	return r, err
}

func (h *handle) Load(ctx context.Context, object journal.Object) (records []journal.Record, err error) {
	if err := h.settleEarlier(ctx); err != nil {
		return nil, err
	}
	err = h.loads.do(ctx, loadLimit, func(ctx context.Context, c *connection) (err error) {
		rows, _ := c.Query(ctx, selectRecords+`kind = $2 AND id = $3 ORDER BY stamp`, h.writer, []byte(object.Kind), []byte(object.ID))
		records, err = pgx.CollectRows(rows, scanRecord)
		return err
	})
	return records, err
}

// Scan streams one query. Its caller sets the pace, so it never waits for
// another scan's connection, and makes one of its own instead.
func (h *handle) Scan(ctx context.Context, from journal.Object) iter.Seq2[journal.Record, error] {
	return func(yield func(journal.Record, error) bool) {
		p := h.scans
		if h.scanning.CompareAndSwap(false, true) {
			defer h.scanning.Store(false)
		} else {
			p = h.db.pool(1)
			defer p.close()
		}
		err := h.settleEarlier(ctx)
		if err == nil {
			err = h.db.explain(h.scan(ctx, p, from, yield))
		}
		if err != nil {
			yield(journal.Record{}, err)
		}
	}
}

var errSilent = fmt.Errorf("a scan got no answer for %v", loadLimit)

func (h *handle) scan(ctx context.Context, p pool, from journal.Object, yield func(journal.Record, error) bool) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(loadLimit, func() { cancel(errSilent) })
	defer silence.Stop()
	var begun bool
	stream := func(ctx context.Context, c *connection) error {
		rows, _ := c.Query(ctx, selectRecords+`(kind, id) >= ($2, $3) ORDER BY kind, id, stamp`, h.writer, []byte(from.Kind), []byte(from.ID))
		defer rows.Close()
		for rows.Next() {
			begun = true
			silence.Stop()
			r, err := scanRecord(rows)
			if err = cmp.Or(err, ctx.Err()); err != nil || !yield(r, nil) {
				cancel(err)
				_ = c.PgConn().Conn().Close() // or else closing the rows would read them all
				rows.Close()
				c.close()
				return err
			}
			silence.Reset(loadLimit)
		}
		return rows.Err()
	}
	again, err := p.once(ctx, stream)
	if again && !begun {
		_, err = p.once(ctx, stream)
	}
	if err != nil && errors.Is(context.Cause(ctx), errSilent) {
		return errSilent
	}
	return err
}

func (h *handle) Declare(ctx context.Context, kinds map[string]string) error {
	if h.writer == 0 {
		return errReadOnly
	}
	var names, types [][]byte
	for name, typeName := range kinds {
		if len(name) > maxKind {
			return fmt.Errorf("commute: the name of kind %.40q has %d bytes, and the limit in PostgreSQL is %d", name, len(name), maxKind)
		}
		names, types = append(names, []byte(name)), append(types, []byte(typeName))
	}
	if err := h.control.call(ctx, callLimit, `CALL commute_declare($1, $2, $3)`, h.writer, names, types); err != nil {
		return err
	}
	// A stored kind never changes, so this finds whatever stopped the procedure.
	stored, err := h.Kinds(ctx)
	if err != nil {
		return err
	}
	return journal.CheckKinds(stored, kinds)
}

func (h *handle) Kinds(ctx context.Context) (map[string]string, error) {
	kinds := map[string]string{}
	err := h.control.do(ctx, callLimit, func(ctx context.Context, c *connection) error {
		var name, typeName []byte
		rows, _ := c.Query(ctx, `SELECT kind, type FROM commute_kinds`)
		_, err := pgx.ForEachRow(rows, []any{&name, &typeName}, func() error {
			kinds[string(name)] = string(typeName)
			return nil
		})
		return err
	})
	if err != nil {
		return nil, err
	}
	return kinds, nil
}
