package postgres

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/commute/commute/internal/arbiter"
	"github.com/commute/commute/journal"
)

const (
	connectLimit = 3 * time.Second // unless the URL has connect_timeout
	callLimit    = 10 * time.Second
	attempts     = 3 // of a call that meets a broken connection or a busy lock
)

// session overrides the server's defaults, and the URL's.
var session = map[string]string{
	"synchronous_commit":                  "on",
	"default_transaction_isolation":       "read committed",
	"idle_in_transaction_session_timeout": "3s",
	"lock_timeout":                        "3s",
	// A scan may be slow, and the session with the advisory lock is idle.
	"statement_timeout":    "0",
	"idle_session_timeout": "0",
	// These free the advisory lock of a machine that has vanished.
	"tcp_keepalives_idle":     "4",
	"tcp_keepalives_interval": "2",
	"tcp_keepalives_count":    "3",
	// Plans are made once, perhaps while the tables are still empty.
	"plan_cache_mode": "force_generic_plan",
	"enable_seqscan":  "off",
	"jit":             "off",
}

// database makes connections to one database, and words its errors.
type database struct {
	config *pgx.ConnConfig
	name   string
	// breaks counts broken connections. Those made before one are suspect too.
	breaks atomic.Uint64
	// misses counts connections that could not be made. Those made before one may
	// be sound and irreplaceable, as when the server is full, so they are kept.
	misses atomic.Uint64
	// ousted is set once any call has been told so, and is final.
	ousted atomic.Pointer[error]
}

func parse(dsn string) (*database, error) {
	// No part of a malformed URL is quoted, since any part may be the password.
	const malformed = "commute: the PostgreSQL URL is malformed"
	if strings.HasPrefix(dsn, "postgres://") || strings.HasPrefix(dsn, "postgresql://") {
		_, rest, _ := strings.Cut(dsn, "://")
		if at := strings.LastIndex(rest, "@"); at >= 0 && strings.ContainsAny(rest[:at], "@/?#") {
			return nil, errors.New(malformed + ": percent-encode each @ but the one before the host, and any /, ? or # in the password")
		}
	}
	config, err := pgx.ParseConfig(dsn)
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("commute: reading a file that the PostgreSQL URL names: %w", file)
	} else if err != nil {
		return nil, errors.New(malformed + ": want postgres://user:password@host:port/database, with valid options")
	}
	// An empty value takes the next pair for its own, and errors quote these three.
	if strings.Contains(config.Host+config.User+config.Database, "password=") {
		return nil, errors.New(malformed + ": the password has run into the host, the user or the database")
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectLimit
	}
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheStatement
	maps.Copy(config.RuntimeParams, session)
	address := net.JoinHostPort(config.Host, strconv.Itoa(int(config.Port)))
	return &database{config: config, name: fmt.Sprintf("PostgreSQL database %q at %s", config.Database, address)}, nil
}

type connection struct {
	*pgx.Conn
	breaks, misses uint64
}

func (d *database) connect(ctx context.Context) (*connection, error) {
	// After a failure pgx dials again to cancel the query, and may linger for
	// long on a server that is silent. Refusing that lets close end it at once.
	var connected atomic.Bool
	config := d.config.Copy()
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		if connected.Load() {
			return nil, net.ErrClosed
		}
		return d.config.DialFunc(ctx, network, address)
	}
	breaks, misses := d.breaks.Load(), d.misses.Load()
	conn, err := pgx.ConnectConfig(ctx, config)
	connected.Store(true)
	if err != nil {
		d.misses.Add(1)
		return nil, err
	}
	return &connection{conn, breaks, misses}, nil
}

// confirm tries c, if a connection could not be made since it was last tried.
// Finding it dead by a write would leave that write's outcome unknown.
func (d *database) confirm(ctx context.Context, c *connection) error {
	misses := d.misses.Load()
	if c.misses == misses {
		return nil
	}
	c.misses = misses
	return c.Ping(ctx)
}

// close never waits for the server, and leaves no goroutine.
func (c *connection) close() {
	if c == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
	defer cancel()
	_ = c.Close(ctx)
	_ = c.PgConn().Conn().Close()
	<-c.PgConn().CleanupDone()
}

// code returns the server's code for err, if it has one.
func code(err error) string {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code
	}
	return ""
}

// The codes that schema.sql raises, and those of PostgreSQL that are worth another try.
const (
	codeOusted   = "CM001"
	codeFenced   = "CM002"
	codeVersion  = "CM003"
	codeDeadlock = "40P01"
	codeLockBusy = "55P03"
)

// explain turns an error from the driver into one for the caller.
func (d *database) explain(err error) error {
	if err == nil {
		return nil
	}
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		switch e.Code {
		case codeOusted:
			ousted := fmt.Errorf("%w: another runtime took %s while this one was cut off from it", journal.ErrInUse, d.name)
			d.ousted.Store(&ousted)
			return ousted
		case codeFenced:
			return arbiter.ErrFenced
		case codeVersion:
			return fmt.Errorf("%w: %s", journal.ErrIncompatible, e.Message)
		case "XX001", "XX002": // corrupt data, or a corrupt index
			return fmt.Errorf("%w: %s: %w", journal.ErrDamaged, d.name, err)
		}
	}
	return fmt.Errorf("commute: %s: %w", d.name, err)
}

// pool is a fixed number of connections, each made on first use. Unlike
// pgxpool, it has a broken connection's place free again at once.
type pool struct {
	db    *database
	slots chan *connection // nil where there is none yet
}

func (d *database) pool(size int) pool {
	p := pool{d, make(chan *connection, size)}
	for range size {
		p.slots <- nil
	}
	return p
}

type work func(context.Context, *connection) error

// once runs f at most once. again says that another try might go better.
func (p pool) once(ctx context.Context, f work) (again bool, err error) {
	if err := ctx.Err(); err != nil {
		return false, err
	}
	var c *connection
	select {
	case c = <-p.slots:
	case <-ctx.Done():
		return false, ctx.Err()
	}
	defer func() { p.slots <- c }()
	if c == nil || c.breaks != p.db.breaks.Load() {
		c.close()
		if c, err = p.db.connect(ctx); err != nil {
			// A machine that is only busy can miss the limit.
			return ctx.Err() == nil && (pgconn.Timeout(err) || errors.Is(err, context.DeadlineExceeded)), err
		}
	}
	err = f(ctx, c)
	if c.IsClosed() {
		if !errors.Is(ctx.Err(), context.Canceled) {
			p.db.breaks.Add(1)
		}
		c.close()
		c = nil
	}
	return err != nil && (c == nil || code(err) == codeDeadlock || code(err) == codeLockBusy), err
}

// do runs f, which must be safe to repeat, and explains its error.
func (p pool) do(ctx context.Context, limit time.Duration, f work) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for attempt := 1; ; attempt++ {
		if again, err := p.once(ctx, f); !again || attempt == attempts {
			return p.db.explain(err)
		}
	}
}

// call is do for one statement with no result.
func (p pool) call(ctx context.Context, limit time.Duration, sql string, args ...any) error {
	return p.do(ctx, limit, func(ctx context.Context, c *connection) error {
		_, err := c.Exec(ctx, sql, args...)
		return err
	})
}

func (p pool) close() {
	for range cap(p.slots) {
		(<-p.slots).close()
	}
	for range cap(p.slots) {
		p.slots <- nil
	}
}

// pause waits between two tries, and reports whether ctx has lasted.
func pause(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(50 * time.Millisecond):
		return true
	}
}
