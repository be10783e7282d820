package postgres

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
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

// lookout watches one host.
type lookout struct {
	host int
	wake chan time.Time // asks for a look that begins after then
	last atomic.Pointer[sighting]
	// kept is the last session to a standby. It answers sooner than a new one, and when the standby is full.
	kept atomic.Pointer[connection]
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
		l := &lookout{host: host, wake: make(chan time.Time)}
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

// keepLookout lets looks overlap, so that one which stalls does not leave the host unwatched.
func (d *database) keepLookout(running context.Context, l *lookout) {
	var looks sync.WaitGroup
	defer func() { looks.Wait(); l.kept.Load().close() }()
	ticks := time.NewTicker(lookEvery)
	defer ticks.Stop()
	for last := (time.Time{}); ; {
		select {
		case <-running.Done():
			return
		case t := <-l.wake:
			if last.After(t) {
				continue
			}
		case <-ticks.C:
		}
		began := time.Now()
		last = began
		looks.Go(func() { d.report(running, l, began, d.lookAnew(running, l)) })
		if c := l.kept.Swap(nil); c != nil {
			looks.Go(func() { d.report(running, l, began, l.ask(running, c)) })
		}
	}
}

// lookAnew is ask on a new session.
func (d *database) lookAnew(ctx context.Context, l *lookout) *server {
	defer d.takeTurn(l)()
	ctx, cancel := context.WithTimeout(ctx, connectLimit)
	defer cancel()
	c, err := d.dial(ctx, l.host)
	if err != nil {
		return nil
	}
	return l.ask(ctx, c)
}

// ask returns what c's server is, or nil if there is no answer. It keeps c or closes it.
func (l *lookout) ask(ctx context.Context, c *connection) *server {
	ctx, cancel := context.WithTimeout(ctx, connectLimit)
	defer cancel()
	s, err := c.identify(ctx)
	if err != nil {
		c.close()
		return nil
	}
	if !s.standby {
		c.close()
		c = nil
	}
	l.kept.Swap(c).close()
	return s
}

// report acts on the result of a look, and makes it the last sighting unless there is a later one.
func (d *database) report(running context.Context, l *lookout, began time.Time, seen *server) {
	now := &sighting{began: began, silent: seen == nil, next: make(chan struct{})}
	current, left := d.current.Load(), false
	if seen != nil && !seen.standby {
		now.primary, left = seen, current != nil && d.compare(seen, current)
		if current != nil && current.id == seen.id && current.host == seen.host && current.asked < seen.asked {
			d.current.CompareAndSwap(current, seen) // for its settings, and the time when it was asked
		}
	}
	for last := l.last.Load(); now.replaces(last); last = l.last.Load() {
		if l.last.CompareAndSwap(last, now) {
			close(last.next)
			break
		}
	}
	if left {
		d.primary.Store(int32(l.host))
	}
	// Once a runtime is open, a new session ends those with the former primary and reports a loss, even if it is idle.
	if left && d.attach.Load() != nil {
		moved, _ := d.connect(running)
		moved.close()
	}
}

// replaces prefers the later look. Of two that began together, it prefers an answer to none, and a primary to a standby.
func (s *sighting) replaces(old *sighting) bool {
	return s.began.After(old.began) || s.began.Equal(old.began) && !s.silent && old.primary == nil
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
	if seen.silent || seen.began.After(t) {
		return seen
	}
	for wake, limit := l.wake, time.After(lookLimit); !seen.silent && !seen.began.After(t); seen = l.last.Load() {
		select {
		case wake <- t:
			wake = nil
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
