package postgres

import (
	"context"
	"encoding/binary"
	"fmt"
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

// guard is the condition that each read is under. Its parameters are the writer, and
// the last write that was acknowledged. One who only reads has neither, and may be
// reading format 1.
func (h *handle) guard() string {
	if h.writer == 0 {
		return `$1::bigint = $2::bigint`
	}
	return `commute_check($1, $2)`
}

// selectRecords begins a query whose rows suit scanRecord.
func (h *handle) selectRecords() string {
	return `SELECT kind, id, stamp, data FROM commute_records WHERE ` + h.guard() + ` AND `
}

func scanRecord(row pgx.CollectableRow) (r journal.Record, err error) {
	var kind, id, stamp []byte
	if err := row.Scan(&kind, &id, &stamp, &r.Data); err != nil {
		return r, err
	}
	r.Object = journal.Object{Kind: string(kind), ID: string(id)}
	r.Stamp, err = decodeStamp(r.Object, stamp)
	return r, err
}

// Confirm implements [arbiter.Remote]. Any read is under the guard.
func (h *handle) Confirm(ctx context.Context) error {
	if err := h.confirmPrimary(ctx); err != nil {
		return err
	}
	_, err := h.Load(ctx, journal.Object{})
	return err
}

func (h *handle) Load(ctx context.Context, object journal.Object) (records []journal.Record, err error) {
	if err := h.resolvePending(ctx); err != nil {
		return nil, err
	}
	err = h.loads.do(ctx, loadLimit, func(ctx context.Context, c *connection) (err error) {
		rows, _ := c.Query(ctx, h.selectRecords()+`kind = $3 AND id = $4 ORDER BY stamp`,
			h.writer, h.written.Load(), []byte(object.Kind), []byte(object.ID))
		records, err = pgx.CollectRows(rows, scanRecord)
		return err
	})
	return records, err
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
	if err := journal.CheckKinds(stored, kinds); err != nil {
		return err
	}
	for name, typeName := range kinds {
		h.declared.Store(name, typeName)
	}
	return nil
}

// declareAgain puts back the kinds that a server which went back may have lost.
// If that fails, as on a read-only database, the next Open declares them.
func (h *handle) declareAgain(ctx context.Context, c *connection) {
	for name, typeName := range h.declared.Range {
		_, _ = c.Exec(ctx, `INSERT INTO commute_kinds VALUES ($1, $2) ON CONFLICT DO NOTHING`, []byte(name.(string)), []byte(typeName.(string)))
	}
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
