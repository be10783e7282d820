package postgres

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/commute/commute/internal/arbiter"
	"github.com/commute/commute/journal"
)

// URL returns the store in the database that dsn names, as a URL or as
// keyword=value pairs. Its tables are made on first use, in the first schema of
// the search path. No error or log shows the password.
//
// It needs sessions of its own, so connect directly and not through a pooler.
func URL(dsn string) journal.Store {
	return store(func() (*database, error) { return parse(dsn) })
}

// store is a function so that printing it cannot show the password.
type store func() (*database, error)

var _ arbiter.Store = store(nil)

//go:embed schema.sql
var schema string

const (
	// lockClass is the first key of every advisory lock here: "comm".
	lockClass = "1668246893"
	exists    = `EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'commute_format')`

	// lockGrace is how long the server gets to notice that a lock's holder has gone.
	lockGrace = 500 * time.Millisecond
	// touchEvery is far below the age at which commute_open deletes a writer.
	touchEvery = time.Minute
	closeLimit = time.Second
)

var errReadOnly = errors.New("commute: the store is open for reading only")

// handle is an open journal.
type handle struct {
	db     *database
	logger *slog.Logger
	alone  bool
	// writer is the epoch of this journal's row in commute_writers, or 0 if it only reads.
	writer int64

	// Each sort of work has its own connections, so that none starves another.
	writes, loads, scans, leases, control pool
	scanning                              atomic.Bool // scans is in use

	number    atomic.Int64 // of the last write
	unsettled atomic.Int64 // the number of a write whose outcome is unknown, or 0

	stop   context.CancelFunc
	keeper sync.WaitGroup
	closed sync.Once
}

func (s store) Open(ctx context.Context, options journal.Options) (journal.Journal, error) {
	return s.open(ctx, options, true)
}

func (s store) OpenShared(ctx context.Context, options journal.Options) (arbiter.Journal, error) {
	return s.open(ctx, options, false)
}

func (s store) open(ctx context.Context, options journal.Options, alone bool) (arbiter.Journal, error) {
	db, err := s()
	if err != nil {
		return nil, err
	}
	h := &handle{
		db: db, logger: options.Logger, alone: alone,
		writes: db.pool(1), loads: db.pool(4), scans: db.pool(1), leases: db.pool(1), control: db.pool(2),
	}
	if h.logger == nil {
		h.logger = slog.New(slog.DiscardHandler)
	}
	c, err := db.connect(ctx)
	if err != nil {
		return nil, db.explain(err)
	}
	ctx, cancel := context.WithTimeout(ctx, callLimit)
	defer cancel()
	if err = h.prepare(ctx, c, options.ReadOnly); err == nil && !options.ReadOnly {
		err = h.enter(ctx, c)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	if options.ReadOnly {
		c.close()
		return h, nil
	}
	life, stop := context.WithCancel(context.Background())
	h.stop = stop
	h.keeper.Go(func() { h.keep(life, c) })
	return h, nil
}

// prepare creates the tables if need be, and checks their format.
func (h *handle) prepare(ctx context.Context, c *connection, readOnly bool) error {
	var found bool
	if err := c.QueryRow(ctx, `SELECT `+exists).Scan(&found); err != nil {
		return h.db.explain(err)
	}
	if !found && readOnly {
		return fmt.Errorf("commute: %s holds no journal: %w", h.db.name, fs.ErrNotExist)
	}
	if !found {
		// One message and one transaction, so a node that freezes holds nobody up.
		create := `SET LOCAL lock_timeout = 0; SELECT pg_advisory_xact_lock(` + lockClass + `, 0);
			DO $do$ BEGIN IF NOT ` + exists + ` THEN EXECUTE $schema$` + schema + `$schema$; END IF; END $do$`
		if err := c.PgConn().Exec(ctx, create).Close(); err != nil {
			return h.db.explain(fmt.Errorf("creating the tables: %w", err))
		}
	}
	var version int
	if err := c.QueryRow(ctx, `SELECT version FROM commute_format`).Scan(&version); err != nil {
		return h.db.explain(fmt.Errorf("reading commute_format: %w", err))
	}
	if version != journal.FormatVersion {
		return fmt.Errorf("%w: %s has format version %d, and this program reads version %d",
			journal.ErrIncompatible, h.db.name, version, journal.FormatVersion)
	}
	return nil
}

// enter takes the advisory lock on c, and then a row in commute_writers. The
// lock only keeps others out. It is the row that stops this journal if one gets in.
func (h *handle) enter(ctx context.Context, c *connection) error {
	if err := h.awaitLock(ctx, c); err != nil {
		return err
	}
	return h.db.explain(c.QueryRow(ctx, `CALL commute_open($1, NULL)`, h.alone).Scan(&h.writer))
}

func (h *handle) awaitLock(ctx context.Context, c *connection) error {
	for start := time.Now(); ; {
		late := time.Since(start) > lockGrace
		locked, err := h.lock(ctx, c)
		switch {
		case err != nil:
			return h.db.explain(err)
		case locked:
			return nil
		case late && h.alone:
			return fmt.Errorf("%w: another runtime or a cluster has %s open", journal.ErrInUse, h.db.name)
		case late:
			return fmt.Errorf("%w: a runtime outside the cluster has %s open", journal.ErrInUse, h.db.name)
		case !pause(ctx):
			return h.db.explain(ctx.Err())
		}
	}
}

func (h *handle) lock(ctx context.Context, c *connection) (locked bool, err error) {
	const key = `(` + lockClass + `, 'commute_format'::regclass::oid::integer)`
	err = c.QueryRow(ctx, `SELECT CASE WHEN $2 THEN pg_try_advisory_lock`+key+` ELSE pg_try_advisory_lock_shared`+key+` END
		WHERE commute_check($1)`, h.writer, h.alone).Scan(&locked)
	return locked, err
}

// keep holds the advisory lock, and takes it again whenever its connection
// breaks, until the journal is closed or ousted.
func (h *handle) keep(life context.Context, c *connection) {
	for {
		err := h.hold(life, c)
		c.close()
		if life.Err() != nil {
			return
		}
		h.db.breaks.Add(1)
		h.logger.Warn("commute: lost the lock on the journal, and will take it again", "error", h.db.explain(err))
		if c = h.regain(life); c == nil {
			return
		}
	}
}

// hold returns when c fails. Meanwhile it marks the writer's row as alive.
func (h *handle) hold(life context.Context, c *connection) error {
	for {
		idle, cancel := context.WithTimeout(life, touchEvery)
		_, err := c.WaitForNotification(idle) // None comes, but a break shows at once.
		cancel()
		if c.IsClosed() || life.Err() != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(life, callLimit)
		_, err = c.Exec(ctx, `CALL commute_touch($1)`, h.writer)
		cancel()
		if err != nil && code(err) != codeLockBusy {
			return err
		}
	}
}

func (h *handle) regain(life context.Context) (c *connection) {
	for pause(life) {
		var locked bool
		var err error
		if c == nil {
			if c, err = h.db.connect(life); err != nil {
				continue
			}
		}
		ctx, cancel := context.WithTimeout(life, callLimit)
		locked, err = h.lock(ctx, c)
		cancel()
		if locked {
			return c
		}
		if code(err) == codeOusted {
			h.logger.Error("commute: the journal is lost, and the runtime must be reopened", "error", h.db.explain(err))
			break
		}
		if err != nil {
			c.close()
			c = nil
		}
	}
	c.close()
	return nil
}

// Ousted implements [arbiter.Oustable].
func (h *handle) Ousted() error {
	if err := h.db.ousted.Load(); err != nil {
		return *err
	}
	return nil
}

func (h *handle) Traits() journal.Traits { return journal.Traits{} }

func (h *handle) Close() error {
	h.closed.Do(func() {
		if h.writer != 0 {
			// With no row, no stray write can land. If this fails, a later opening sees to it.
			_ = h.writes.call(context.Background(), closeLimit, `CALL commute_close($1)`, h.writer)
			h.stop()
			h.keeper.Wait()
		}
		for _, p := range []pool{h.writes, h.loads, h.scans, h.leases, h.control} {
			p.close()
		}
	})
	return nil
}
