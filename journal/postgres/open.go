package postgres

import (
	"context"
	_ "embed"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// URL returns the store in the database that dsn names, as a URL or as
// keyword=value pairs. Of several hosts, it follows the primary. No error or log
// shows the password.
//
// Its tables are made on first use, in the first schema of the search path. To
// keep several journals in one database, give each a search_path in the URL. A
// pooler must be in session mode.
func URL(dsn string) journal.Store {
	return store(func() (*database, error) { return parse(dsn) })
}

// store is a function so that printing it cannot show the password.
type store func() (*database, error)

var (
	_ arbiter.Store  = store(nil)
	_ arbiter.Remote = (*handle)(nil)
)

// handle is an open journal.
type handle struct {
	db     *database
	logger *slog.Logger
	alone  bool
	path   string // the search path, if the URL chose one
	// writer is the epoch of this journal's row in commute_writers, or 0 if it only reads.
	writer int64

	// Each sort of work has its own connections, so that none starves another.
	writes, loads, scans, leases, control pool
	cursors                               atomic.Int64 // numbers those of scans

	declared sync.Map // the type of each kind that this journal has declared

	history
	confirming chan struct{} // lets one call at a time renew confirmed
	confirmed  atomic.Pointer[confirmation]
	number     atomic.Int64              // of the last write
	inDoubt    atomic.Pointer[sentWrite] // a write whose outcome is unknown

	stop         context.CancelFunc
	stopWatching func()
	lockHolder   sync.WaitGroup
	closed       sync.Once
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
		writes: db.pool(1), loads: db.pool(3), scans: db.pool(1), leases: db.pool(1), control: db.pool(2),
	}
	h.turn, h.confirming = make(chan struct{}, 1), make(chan struct{}, 1)
	if h.logger == nil {
		h.logger = slog.New(slog.DiscardHandler)
	}
	h.stopWatching = db.watchHosts()
	c, err := db.connect(ctx)
	if err != nil {
		h.stopWatching()
		return nil, db.explain(err)
	}
	ctx, cancel := context.WithTimeout(ctx, callLimit)
	defer cancel()
	if err = h.prepare(ctx, c, options.ReadOnly); err == nil && !options.ReadOnly {
		err = h.enter(ctx, c)
	}
	if err != nil {
		db.unlock(c)
		h.stopWatching()
		return nil, err
	}
	if options.ReadOnly {
		c.close()
		return h, nil
	}
	running, stop := context.WithCancel(context.Background())
	h.stop = stop
	db.attach.Store(new(work(h.attach)))
	h.lockHolder.Go(func() { h.maintainLock(running, c) })
	return h, nil
}

// enter takes the advisory lock on c, and then a row in commute_writers. The lock keeps
// other runtimes out, but is lost with its connection. If another gets in meanwhile, it
// fences this journal through the row.
func (h *handle) enter(ctx context.Context, c *connection) error {
	if err := h.awaitLock(ctx, c); err != nil {
		return err
	}
	if err := h.attach(ctx, c); err != nil {
		return h.db.explain(err)
	}
	if strings.Contains(h.path, ",") {
		if _, err := c.Exec(ctx, `UPDATE commute_format SET paths = paths || $1::text, written_by = DEFAULT WHERE $1 <> ALL (paths)`, h.path); err != nil {
			return h.db.explain(err)
		}
	}
	return h.db.explain(c.QueryRow(ctx, `CALL commute_open($1, NULL)`, h.alone).Scan(&h.writer))
}

// Closing implements [arbiter.Remote].
func (h *handle) Closing() { h.db.hurry() }

func (h *handle) Traits() journal.Traits { return journal.Traits{} }

func (h *handle) Close() error {
	h.closed.Do(func() {
		defer h.db.abandon()
		if h.Closing(); h.writer != 0 {
			h.leaving.Store(true)
			// With no row, no stray write can land. If this fails, a later opening sees to it.
			if h.writes.call(context.Background(), closeLimit, `CALL commute_close($1)`, h.writer) != nil {
				h.db.abandon()
			}
			h.stop()
			h.lockHolder.Wait()
		}
		h.stopWatching()
		for _, p := range []pool{h.writes, h.loads, h.scans, h.leases, h.control} {
			p.close()
		}
	})
	return nil
}
