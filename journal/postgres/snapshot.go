package postgres

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// A snapshot usually takes a transaction, and so a session of its own. But a node has few
// sessions, and any number of views. So a snapshot here is a cursor, on the session that
// scans share. A cursor keeps the snapshot of the moment when it was declared.
//
// Its query is fixed, but has rows without end, each worked out only when it is fetched.
// A row is a page of records, and which page is read from a setting that is changed
// just before. That has the kind, the id and stamp that the page follows, its last
// possible id, and the last stamp whose data is not wanted.
const snapshotQuery = `SELECT page.* FROM (
	SELECT nullif(current_setting('commute.page', true), '')::bytea[] AS asked
	FROM (SELECT generate_series(1, 9e18::bigint)) endless OFFSET 0
) fetches, LATERAL (
	SELECT array_agg(id ORDER BY id, stamp), array_agg(stamp ORDER BY id, stamp), array_agg(data ORDER BY id, stamp) FROM (
		SELECT *, sum(length(data)) OVER (ORDER BY id, stamp ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS ahead FROM (
			SELECT id, stamp, CASE WHEN stamp > asked[5] THEN data END AS data FROM commute_records
			WHERE kind = asked[1] AND (id, stamp) > (asked[2], asked[3]) AND id BETWEEN asked[2] AND asked[4]
			ORDER BY id, stamp LIMIT 1024) records
	) summed WHERE coalesce(ahead, 0) < 4 << 20
) page WHERE `

// A page ends once it has so many rows or bytes, as the query says too. It is one row, which can hold no more than 1 GiB.
const snapshotRows, snapshotBytes = 1024, 4 << 20

type snapshot struct{ cursor }

func (h *handle) Snapshot(ctx context.Context) (arbiter.Snapshot, error) {
	s := &snapshot{cursor{h: h}}
	err := s.open(ctx, snapshotQuery+h.guard(), nil, func(ctx context.Context, c *connection) error {
		_, err := s.fetchPage(ctx, c, journal.Key{}, "", journal.Stamp{})
		return err
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (s *snapshot) Load(ctx context.Context, object journal.Object, after journal.Stamp) (records []journal.Record, _ error) {
	for r, err := range s.records(ctx, object, object.ID, after) {
		if err != nil {
			return nil, err
		}
		records = append(records, r)
	}
	return records, nil
}

func (s *snapshot) Scan(ctx context.Context, kind string) iter.Seq2[journal.Record, error] {
	pastAllIDs := strings.Repeat("\xff", 2*maxKind)
	return s.records(ctx, journal.Object{Kind: kind}, pastAllIDs, journal.Stamp{})
}

func (s *snapshot) Close(ctx context.Context) { s.close(ctx) }

func (s *snapshot) records(ctx context.Context, first journal.Object, lastID string, after journal.Stamp) iter.Seq2[journal.Record, error] {
	return func(yield func(journal.Record, error) bool) {
		for from := (journal.Key{Object: first}); ; {
			var page []journal.Record
			err := s.do(ctx, func(ctx context.Context, c *connection) (err error) {
				page, err = s.fetchPage(ctx, c, from, lastID, after)
				return err
			})
			if err != nil && ctx.Err() == nil && interrupted(err) {
				err = fmt.Errorf("%w: %w", arbiter.ErrSnapshotLost, err)
			}
			if err != nil {
				yield(journal.Record{}, s.blame(ctx, err))
				return
			}
			size := 0
			for _, r := range page {
				if from, size = r.Key, size+len(r.Data); !yield(r, nil) {
					return
				}
			}
			if len(page) < snapshotRows && size < snapshotBytes {
				return
			}
		}
	}
}

// interrupted reports whether a new snapshot might not meet err. An error of the server's
// own would come again, unless a pooler lost its link, or an operator or a shutdown stepped in.
func interrupted(err error) bool {
	const classConnection, classIntervention = "08", "57"
	c := code(err)
	return c == "" && !errors.Is(err, journal.ErrDamaged) || strings.HasPrefix(c, classConnection) || strings.HasPrefix(c, classIntervention)
}

// fetchPage is one round trip.
func (s *snapshot) fetchPage(ctx context.Context, c *connection, from journal.Key, lastID string, after journal.Stamp) ([]journal.Record, error) {
	page := fmt.Sprintf(`{"\\x%x","\\x%x","\\x%x","\\x%x","\\x%x"}`, from.Object.Kind, from.Object.ID, encodeStamp(from.Stamp), lastID, encodeStamp(after))
	const binary = 1
	var batch pgconn.Batch
	batch.ExecParams(`SELECT set_config('commute.page', $1, true)`, [][]byte{[]byte(page)}, nil, nil, nil)
	batch.ExecParams(`FETCH 1 FROM `+s.name, nil, nil, nil, []int16{binary})
	results, err := c.PgConn().ExecBatch(ctx, &batch).ReadAll()
	if err != nil {
		return nil, err
	}
	var ids, stamps, data [][]byte
	if err := pgx.ScanRow(c.TypeMap(), results[1].FieldDescriptions, results[1].Rows[0], &ids, &stamps, &data); err != nil {
		return nil, err
	}
	records := make([]journal.Record, len(ids))
	for i := range records {
		r := &records[i]
		r.Object, r.Data = journal.Object{Kind: from.Object.Kind, ID: string(ids[i])}, data[i]
		if r.Stamp, err = decodeStamp(r.Object, stamps[i]); err != nil {
			return nil, err
		}
	}
	return records, nil
}
