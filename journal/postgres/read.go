package postgres

import (
	"context"
	"encoding/binary"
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

// Scan streams one query, on a connection of its own since the caller sets its pace.
func (h *handle) Scan(ctx context.Context, from journal.Object) iter.Seq2[journal.Record, error] {
	return func(yield func(journal.Record, error) bool) {
		err := h.settleEarlier(ctx)
		if err == nil {
			err = h.db.explain(h.scan(ctx, from, yield))
		}
		if err != nil {
			yield(journal.Record{}, err)
		}
	}
}

func (h *handle) scan(ctx context.Context, from journal.Object, yield func(journal.Record, error) bool) error {
	c, err := h.db.connect(ctx)
	if err != nil {
		return err
	}
	defer c.close()
	query, cancel := context.WithCancel(ctx)
	defer cancel()
	// It runs only while the server is awaited.
	silence := time.AfterFunc(loadLimit, cancel)
	defer silence.Stop()
	rows, _ := c.Query(query, selectRecords+`(kind, id) >= ($2, $3) ORDER BY kind, id, stamp`, h.writer, []byte(from.Kind), []byte(from.ID))
	defer func() {
		_ = c.PgConn().Conn().Close() // or else closing the rows would read them all
		rows.Close()
	}()
	for rows.Next() {
		silence.Stop()
		if err := ctx.Err(); err != nil {
			return err
		}
		r, err := scanRecord(rows)
		if err != nil || !yield(r, nil) {
			return err
		}
		silence.Reset(loadLimit)
	}
	if query.Err() != nil && ctx.Err() == nil {
		return fmt.Errorf("a scan got no answer for %v", loadLimit)
	}
	return rows.Err()
}

func (h *handle) Declare(ctx context.Context, kinds map[string]string) error {
	if h.writer == 0 {
		return errReadOnly
	}
	var names, types [][]byte
	for name, typeName := range kinds {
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
