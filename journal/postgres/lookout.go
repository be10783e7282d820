package postgres

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
)

// A primary that is left running after its standby was promoted does not know of that, and goes
// on answering with what it had. So each host of the URL has a lookout, which asks what is there.
// It asks on a new session, since only that shows where a name or a proxy now leads.
//
// What a lookout has seen is a lease. No call goes to a server unless all the hosts that
// answer were asked within lookLease, and none had its successor. In turn, attach does
// not use a server that may have taken over until lookLease has passed:
//
//	R1 is on server A, and last saw B as a standby. B is promoted, and R2 opens there.
//	R2 waits out the lease. R1 may still read from A, which so far is not out of date.
//	R2 commits. By now R1 has had to ask B again, and so has left A.
//
// A host that does not answer is not waited for, or a standby could stop its primary.
// A synchronous one can do that in any case: see standby.go.
const (
	lookEvery = time.Second
	lookLimit = 500 * time.Millisecond // after which a host counts as silent
	lookLease = lookEvery + lookLimit
)

// server is one process of PostgreSQL.
type server struct {
	id                             string
	standby, readOnly, synchronous bool // the last says that commits wait for a standby
	// A promotion keeps the system identifier, and starts a later timeline. Both are zero where they are hidden.
	system, timeline int64
	// host is where it answered, and asked is when. The times are seconds by its own clock.
	host           int
	started, asked float64
	dialed         time.Time // when the host led there
}

func (c *connection) identify(ctx context.Context) (*server, error) {
	s := &server{host: c.host, dialed: c.dialed}
	err := c.QueryRow(ctx, `SELECT started::text, started, extract(epoch FROM now()), pg_is_in_recovery(),
		current_setting('transaction_read_only')::boolean, current_setting('synchronous_standby_names') <> ''
		FROM extract(epoch FROM pg_postmaster_start_time()) started`,
		pgx.QueryExecModeExec).Scan(&s.id, &s.started, &s.asked, &s.standby, &s.readOnly, &s.synchronous)
	if err != nil || s.standby {
		return s, err
	}
	err = c.QueryRow(ctx, `SELECT system_identifier, ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::bigint
		FROM pg_control_system()`, pgx.QueryExecModeExec).Scan(&s.system, &s.timeline)
	if code(err) != "" && !c.IsClosed() {
		err = nil
	}
	return s, err
}

// descendsFrom reports whether s was promoted from a standby of t, or of a server that was.
// If t has since been started in the place of s, it is a restore.
func (s *server) descendsFrom(t *server) bool {
	return s.system == t.system && s.timeline > t.timeline && (t.host != s.host || t.started < s.asked)
}

// rivals reports whether both take writes, and no timeline says which came first, as
// when it is hidden, or one is a copy of the other. s may be nil.
func (s *server) rivals(t *server) bool {
	return s != nil && s.id != t.id && !s.readOnly && !t.readOnly && !s.descendsFrom(t) && !t.descendsFrom(s)
}

// lookout watches one host.
type lookout struct {
	host int
	wake chan struct{}
	last atomic.Pointer[sighting]
}

// sighting is the result of one look.
type sighting struct {
	primary *server // nil if the host has none
	began   time.Time
	silent  bool
	next    chan struct{} // closed when there is a later one
}

// watchHosts starts the lookouts.
func (d *database) watchHosts() (stop func()) {
	running, cancel := context.WithCancel(context.Background())
	var all sync.WaitGroup
	d.looking = make(chan struct{}, 1)
	for host := range d.hosts {
		l := &lookout{host: host, wake: make(chan struct{}, 1)}
		l.last.Store(&sighting{next: make(chan struct{})})
		d.lookouts = append(d.lookouts, l)
	}
	for _, l := range d.lookouts {
		all.Go(func() { d.keepLookout(running, l) })
	}
	return func() { cancel(); all.Wait() }
}

// takeTurn makes the hosts that lead to one primary share a session there. A look that stalls holds up no other.
func (d *database) takeTurn(l *lookout) (done func()) {
	if l.last.Load().primary != nil {
		select {
		case d.looking <- struct{}{}:
			return func() { <-d.looking }
		case <-time.After(lookLimit / 2):
		}
	}
	return func() {}
}

func (d *database) keepLookout(running context.Context, l *lookout) {
	var kept *connection
	defer func() { kept.close() }()
	ticks := time.NewTicker(lookEvery)
	defer ticks.Stop()
	for {
		select {
		case <-running.Done():
			return
		case <-l.wake:
		case <-ticks.C:
		}
		done, looked := d.takeTurn(l), time.Now()
		var seen *server
		if seen, kept = d.look(running, kept, l.host); seen != nil && !seen.standby {
			kept.close()
			kept = nil
		}
		done()
		now := &sighting{began: looked, silent: seen == nil, next: make(chan struct{})}
		current, left := d.current.Load(), false
		if seen != nil && !seen.standby {
			now.primary, left = seen, current != nil && d.compare(seen, current)
			if current != nil && current.id == seen.id && current.host == seen.host {
				d.current.CompareAndSwap(current, seen) // for its settings, and the time when it was asked
			}
		}
		close(l.last.Swap(now).next)
		if left {
			d.primary.Store(int32(l.host))
		}
		// Once a runtime is open, a new session ends those with the former primary and reports a loss, even if it is idle.
		if left && d.attach.Load() != nil {
			moved, _ := d.connect(running)
			moved.close()
		}
	}
}

// look asks a host what it is, and returns a nil server if there is no answer. It replaces
// the session that was kept, or else uses it, since a standby that is full must not go unwatched.
func (d *database) look(ctx context.Context, kept *connection, host int) (*server, *connection) {
	limited, cancel := context.WithTimeout(ctx, d.config.ConnectTimeout)
	defer cancel()
	if c, err := d.dial(limited, host); err == nil {
		kept.close()
		kept = c
	}
	if kept != nil {
		limited, cancel := context.WithTimeout(ctx, d.config.ConnectTimeout)
		defer cancel()
		if s, err := kept.identify(limited); err == nil {
			return s, kept
		}
	}
	kept.close()
	return nil, nil
}

// compare reports whether s descends from t. Whichever is the former primary is not used again.
func (d *database) compare(s, t *server) bool {
	switch {
	case s.descendsFrom(t):
		d.former.Store(t.id, true)
		return true
	case t.descendsFrom(s):
		d.former.Store(s.id, true)
	}
	return false
}

// recent returns a sighting that is within its lease, or else one of a silent host.
func (l *lookout) recent(ctx context.Context) *sighting {
	return l.after(ctx, time.Now().Add(-lookLease))
}

// after returns a sighting that began after t, or else one of a silent host.
func (l *lookout) after(ctx context.Context, t time.Time) *sighting {
	seen := l.last.Load()
	if seen.began.After(t) {
		return seen
	}
	for limit := time.After(lookLimit); !seen.began.After(t); seen = l.last.Load() {
		select {
		case l.wake <- struct{}{}:
		default:
		}
		if seen.silent {
			break
		}
		select {
		case <-seen.next:
		case <-limit:
			l.last.CompareAndSwap(seen, &sighting{silent: true, next: seen.next})
			return l.last.Load()
		case <-ctx.Done():
			return seen
		}
	}
	return seen
}

// checkSuccessor fails if some host has a descendant of s, or a rival.
func (d *database) checkSuccessor(ctx context.Context, s *server) error {
	for _, l := range d.lookouts {
		seen := l.last.Load()
		if l.host != s.host || time.Since(s.dialed) >= lookLease {
			seen = l.recent(ctx)
		}
		if seen.primary != nil {
			d.compare(seen.primary, s)
		}
		// It is looked at again, since s may have taken over from one that has just stopped.
		if seen.primary.rivals(s) && l.after(ctx, time.Now()).primary.rivals(s) {
			return errRival
		}
	}
	if current := d.current.Load(); current != nil { // A session can find a successor before its lookout does.
		d.compare(current, s)
	}
	if _, is := d.former.Load(s.id); is {
		return errFormer
	}
	return ctx.Err()
}

// checkSwitchover follows a call. If c's server is read-only, it fails if some host has another that
// takes writes. That needs no timeline, so it also finds a successor made by logical replication.
func (d *database) checkSwitchover(ctx context.Context, c *connection) error {
	if !c.server.readOnly && c.PgConn().ParameterStatus("default_transaction_read_only") != "on" {
		return nil
	}
	for _, l := range d.lookouts {
		if s := l.recent(ctx).primary; s != nil && s.id != c.server.id && !s.readOnly && !c.server.descendsFrom(s) {
			return errUnwritable
		}
	}
	return ctx.Err()
}
