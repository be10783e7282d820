package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// renewLimit leaves time for another attempt within a lease.
const renewLimit = 2 * time.Second

func (h *handle) Join(ctx context.Context, member arbiter.Member, lease time.Duration) (arbiter.Epoch, error) {
	kinds := make([][]byte, len(member.Kinds))
	for i, kind := range member.Kinds {
		kinds[i] = []byte(kind)
	}
	return h.newEpoch(ctx, `CALL commute_join($1, $2, $3, $4, $5, $6, NULL)`,
		h.writer, uuid.New(), []byte(member.Address), member.Version, kinds, lease)
}

// Start may leave an unused epoch behind if it has to try again. That ends with the member.
func (h *handle) Start(ctx context.Context, member arbiter.Epoch) (arbiter.Epoch, error) {
	return h.newEpoch(ctx, `CALL commute_start($1, NULL)`, member)
}

func (h *handle) newEpoch(ctx context.Context, sql string, args ...any) (epoch arbiter.Epoch, err error) {
	if h.writer == 0 {
		return 0, errReadOnly
	}
	err = h.control.do(ctx, callLimit, func(ctx context.Context, c *connection) error {
		return c.QueryRow(ctx, sql, args...).Scan(&epoch)
	})
	return epoch, err
}

func (h *handle) Renew(ctx context.Context, member arbiter.Epoch, lease time.Duration) (view arbiter.View, err error) {
	if h.writer == 0 {
		return view, errReadOnly
	}
	err = h.leases.do(ctx, renewLimit, func(ctx context.Context, c *connection) (err error) {
		var seen time.Time
		c.warned = false
		err = c.QueryRow(ctx, `CALL commute_renew($1, $2, $3, NULL)`, h.writer, member, lease).Scan(&seen)
		if err == nil && !c.warned {
			h.seen.Store(&seen)
		}
		// While the database is read-only, nobody can end a membership.
		if c.readOnly = code(err) == codeReadOnly; err == nil || c.readOnly {
			view, err = readView(ctx, c)
		}
		return err
	})
	if errors.Is(err, journal.ErrInUse) {
		err = fmt.Errorf("%w: %w", arbiter.ErrFenced, err)
	}
	if err != nil {
		return arbiter.View{}, err
	}
	for _, m := range view.Members {
		if m.Epoch == member {
			return view, nil
		}
	}
	return arbiter.View{}, arbiter.ErrFenced // between the two statements
}

// readView is one query, and so one instant. A row with no owner is a member.
func readView(ctx context.Context, c *connection) (arbiter.View, error) {
	view := arbiter.View{Owners: map[arbiter.Partition]arbiter.Owner{}}
	var (
		epoch, owner arbiter.Epoch
		name         []byte
		number       int
		kinds        [][]byte
	)
	rows, _ := c.Query(ctx, `SELECT epoch, 0::bigint, address, version, kinds FROM commute_members
		UNION ALL SELECT epoch, member, kind, number, NULL FROM commute_epochs WHERE kind IS NOT NULL ORDER BY epoch`)
	_, err := pgx.ForEachRow(rows, []any{&epoch, &owner, &name, &number, &kinds}, func() error {
		if owner != 0 {
			view.Owners[arbiter.Partition{Kind: string(name), Number: number}] = arbiter.Owner{Member: owner, Epoch: epoch}
			return nil
		}
		member := arbiter.Member{Epoch: epoch, Address: string(name), Version: number}
		for _, kind := range kinds {
			member.Kinds = append(member.Kinds, string(kind))
		}
		view.Members = append(view.Members, member)
		return nil
	})
	return view, err
}

func (h *handle) Claim(ctx context.Context, member arbiter.Epoch, partitions []arbiter.Partition) error {
	if h.writer == 0 {
		return errReadOnly
	}
	kinds, numbers := make([][]byte, len(partitions)), make([]int, len(partitions))
	for i, p := range partitions {
		kinds[i], numbers[i] = []byte(p.Kind), p.Number
	}
	return h.control.call(ctx, callLimit, `CALL commute_claim($1, $2, $3)`, member, kinds, numbers)
}

func (h *handle) End(ctx context.Context, epochs ...arbiter.Epoch) error {
	if h.writer == 0 {
		return errReadOnly
	}
	return h.control.call(ctx, callLimit, `CALL commute_end($1)`, epochs)
}

func (h *handle) Commits(ctx context.Context, branches []arbiter.Branch) ([]journal.Stamp, error) {
	if err := h.resolvePending(ctx); err != nil {
		return nil, err
	}
	var kinds, ids, txs, found [][]byte
	for _, v := range branches {
		kinds, ids, txs = append(kinds, []byte(v.Object.Kind)), append(ids, []byte(v.Object.ID)), append(txs, v.Tx[:])
	}
	err := h.control.do(ctx, callLimit, func(ctx context.Context, c *connection) (err error) {
		rows, _ := c.Query(ctx, `SELECT (
				SELECT stamp FROM commute_records r
				WHERE r.kind = v.kind AND r.id = v.id AND get_byte(stamp, 0) = $6 AND substr(stamp, 10) = v.tx LIMIT 1)
			FROM unnest($3::bytea[], $4::bytea[], $5::bytea[]) WITH ORDINALITY v (kind, id, tx, n)
			WHERE `+h.guard()+` ORDER BY n`, h.writer, h.written.Load(), kinds, ids, txs, int(journal.Commit))
		found, err = pgx.CollectRows(rows, pgx.RowTo[[]byte])
		return err
	})
	if err != nil {
		return nil, err
	}
	stamps := make([]journal.Stamp, len(branches))
	for i, stamp := range found {
		if stamp != nil {
			if stamps[i], err = decodeStamp(branches[i].Object, stamp); err != nil {
				return nil, err
			}
		}
	}
	return stamps, nil
}
