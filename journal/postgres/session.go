package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const (
	connectLimit  = 3 * time.Second // for each host, unless the URL has connect_timeout
	oldestVersion = 14
)

// settings override the server's, the role's and the URL's.
var settings = map[string]string{
	"synchronous_commit":                  "on",
	"client_min_messages":                 "warning", // one says that a commit did not wait for the standby
	"default_transaction_isolation":       "read committed",
	"idle_in_transaction_session_timeout": "3s",
	"lock_timeout":                        "3s",
	// A scan may be slow, and the session with the advisory lock is idle.
	"statement_timeout":    "0",
	"transaction_timeout":  "0",
	"idle_session_timeout": "0",
	// These free the advisory lock of a machine that has vanished.
	"tcp_keepalives_idle":     "4",
	"tcp_keepalives_interval": "2",
	"tcp_keepalives_count":    "3",
	// Plans are made once, perhaps while the tables are still empty. Each must walk an index in its order.
	"plan_cache_mode":   "force_generic_plan",
	"enable_indexscan":  "on",
	"enable_seqscan":    "off",
	"enable_bitmapscan": "off",
	"enable_sort":       "off",
	"jit":               "off",
}

// since has the versions of PostgreSQL that brought the newer settings.
var since = map[string]int{"transaction_timeout": 17}

// connection is a session with a primary.
type connection struct {
	*pgx.Conn
	server         *server
	host           int
	dialed         time.Time
	breaks, misses uint64
	backend        int32        // the server's process
	detach         func() bool  // undoes attach's hook, if it has one
	warned         bool         // that a commit did not wait for the synchronous standby
	readOnly       bool         // it refused a write, and would even after the database is writable again
	cursors        atomic.Int32 // that are open, all in one transaction
	transactions   int          // counts those
}

// connect tries each host in turn, from the one that was last the primary. One that is
// read-only is the last resort, since a switchover can leave the former primary so.
func (d *database) connect(ctx context.Context) (*connection, error) {
	var errs []error
	try := func(ctx context.Context, host int, writable bool) (*connection, error) {
		c, err := d.session(ctx, host, writable)
		if err == nil {
			d.primary.Store(int32(host))
			return c, nil
		}
		// A silent host can use up all of a call's time, so the next call starts past it.
		d.primary.CompareAndSwap(int32(host), int32((host+1)%len(d.hosts)))
		if len(d.hosts) > 1 {
			err = fmt.Errorf("%s: %w", address(d.hosts[host][0]), err)
		}
		errs = append(errs, err)
		return nil, err
	}
	first, readOnly, search := int(d.primary.Load()), -1, ctx
	for n := 0; n < len(d.hosts) && (n == 0 || search.Err() == nil); n++ {
		host := (first + n) % len(d.hosts)
		c, err := try(search, host, len(d.hosts) > 1)
		if err == nil {
			return c, nil
		}
		if errors.Is(err, errUnwritable) && readOnly < 0 {
			readOnly = host
			if deadline, ok := ctx.Deadline(); ok { // Reads must go on, even if the other hosts are silent.
				var cancel context.CancelFunc
				search, cancel = context.WithTimeout(ctx, time.Until(deadline)/4)
				defer cancel()
			}
		}
	}
	if readOnly >= 0 {
		if c, err := try(ctx, readOnly, false); err == nil {
			return c, nil
		}
	}
	d.misses.Add(1)
	return nil, errors.Join(errs...)
}

func (d *database) session(ctx context.Context, host int, writable bool) (*connection, error) {
	c, err := d.dial(ctx, host)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, max(d.config.ConnectTimeout, callLimit))
	defer cancel()
	if err = d.inspect(ctx, c, host, writable); err == nil && d.attach.Load() != nil {
		err = (*d.attach.Load())(ctx, c)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (d *database) dial(ctx context.Context, host int) (_ *connection, err error) {
	c, config, ways := &connection{host: host, dialed: time.Now(), breaks: d.breaks.Load(), misses: d.misses.Load()}, d.config.Copy(), d.hosts[host]
	config.Host, config.Port, config.TLSConfig, config.Fallbacks = ways[0].Host, ways[0].Port, ways[0].TLSConfig, ways[1:]
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) { c.warned = c.warned || n.Routine == "SyncRepWaitForLSN" }
	// After a failure pgx dials again to cancel the query, and may linger for
	// long on a server that is silent. Refusing that lets close end it at once.
	var connected atomic.Bool
	defer connected.Store(true)
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		if connected.Load() {
			return nil, net.ErrClosed
		}
		return d.config.DialFunc(ctx, network, address)
	}
	if c.Conn, err = pgx.ConnectConfig(ctx, config); err != nil {
		return nil, err
	}
	return c, nil
}

// inspect refuses a server that commute cannot use, and otherwise applies the settings.
// It sets nothing until it has ruled out a transaction pooler, which would pass the
// settings on to other clients.
func (d *database) inspect(ctx context.Context, c *connection, host int, writable bool) error {
	var version int
	named := c.PgConn().ParameterStatus("server_version")
	if _, err := fmt.Sscanf(named, "%d", &version); err != nil || version < oldestVersion {
		return fmt.Errorf("the server is version %s, and commute needs %d or later", named, oldestVersion)
	}
	var replica bool
	err := c.QueryRow(ctx, `SELECT current_setting('session_replication_role') = 'replica', pg_backend_pid()`, pgx.QueryExecModeExec).Scan(&replica, &c.backend)
	if err == nil {
		c.server, err = c.identify(ctx)
	}
	if err == nil && !c.server.standby {
		err = d.checkSuccessor(ctx, c.server)
	}
	switch {
	case err != nil:
		return err
	case c.server.standby:
		return errStandby
	case c.server.readOnly && writable:
		return errUnwritable
	case replica:
		return errors.New("session_replication_role is replica, which turns foreign keys off: reset it for this role")
	case uint32(c.backend) != c.PgConn().PID() && !d.poolerTried.Load():
		if err := d.tryPooler(ctx, c, host); err != nil {
			return err
		}
	}
	d.current.Store(c.server)
	var set strings.Builder
	for name, value := range settings {
		if version >= since[name] {
			fmt.Fprintf(&set, "SET %s = '%s';", name, value)
		}
	}
	if err := c.PgConn().Exec(ctx, set.String()).Close(); err != nil || d.searchPath == "" {
		return err
	}
	return c.setSearchPath(ctx, d.searchPath)
}

func (c *connection) setSearchPath(ctx context.Context, path string) error {
	_, err := c.Exec(ctx, `SELECT set_config('search_path', $1, false)`, path)
	return err
}

// tryPooler checks that two clients each keep a process of their own. A pooler that
// lends processes gives both the one that was last free, or gives them in rotation.
func (d *database) tryPooler(ctx context.Context, c *connection, host int) error {
	other, err := d.dial(ctx, host)
	if err != nil {
		return err
	}
	defer other.close()
	for _, client := range slices.Repeat([]*connection{other, other, c, c}, 4) {
		var backend int32
		if err := client.QueryRow(ctx, `SELECT pg_backend_pid()`, pgx.QueryExecModeExec).Scan(&backend); err != nil {
			return fmt.Errorf("trying a second session through the pooler, which must allow ten: %w", err)
		}
		if client.backend = cmp.Or(client.backend, backend); client.backend != backend || other.backend == c.backend {
			return errPooled
		}
	}
	d.poolerTried.Store(true)
	return nil
}

// confirm pings c if an attempt to connect has failed since c was last checked. Finding
// it dead by a write would leave that write in doubt.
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
	if c.detach != nil {
		c.detach()
	}
	ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
	defer cancel()
	_ = c.Close(ctx)
	_ = c.PgConn().Conn().Close()
	<-c.PgConn().CleanupDone()
}
