package postgres

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	callLimit = 10 * time.Second
	attempts  = 3 // of a call that meets a broken connection or a busy lock
	// closeLimit is how long a call may take once the runtime is closing.
	closeLimit = 2 * time.Second
	// lateLimit is how long a call goes on after its context, where stopping has a cost.
	lateLimit = 500 * time.Millisecond
)

// pool is a fixed number of connections, each made on first use. Unlike
// pgxpool, it has a broken connection's slot free again at once.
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

// once runs f at most once. again says that another attempt might go better.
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
	if c == nil || c.cursors.Load() == 0 && c.breaks != p.db.breaks.Load() || p.db.checkSuccessor(ctx, c.server) != nil && ctx.Err() == nil {
		c.close()
		if c, err = p.db.connect(ctx); err != nil {
			// A machine that is only busy can miss the limit.
			return ctx.Err() == nil && (pgconn.Timeout(err) || errors.Is(err, context.DeadlineExceeded)), err
		}
	}
	err = f(ctx, c)
	// If the server may have lost commits, a new session checks that: see history.
	if c.IsClosed() || code(err) == codeWentBack {
		if !errors.Is(ctx.Err(), context.Canceled) {
			p.db.breaks.Add(1)
		}
		c.close()
		c = nil
	}
	if c != nil && (c.readOnly || code(err) == codeReadOnly) {
		c.close()
		c = nil
	}
	return err != nil && (c == nil || code(err) == codeDeadlock || code(err) == codeLockBusy), err
}

// do runs f, which must be safe to repeat, and explains its error.
func (p pool) do(ctx context.Context, limit time.Duration, f work) error {
	ctx, done := p.db.watch(ctx, 0)
	defer done()
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	checked := func(ctx context.Context, c *connection) error {
		if err := f(ctx, c); err != nil {
			return err
		}
		err := p.db.checkSwitchover(ctx, c)
		if errors.Is(err, errUnwritable) {
			c.close()
		}
		return err
	}
	for attempt := 1; ; attempt++ {
		if again, err := p.once(ctx, checked); !again || attempt == attempts {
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

// pause waits between two attempts, and reports whether ctx has lasted.
func pause(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(50 * time.Millisecond):
		return true
	}
}

// watch returns a context for one call, so that a stalled server cannot hold up Close.
// Once the runtime is closing, each call gets closeLimit plus its allowance. When any
// call overruns that, the contexts of all calls end.
func (d *database) watch(ctx context.Context, allowance time.Duration) (context.Context, func()) {
	ctx, cancel := context.WithCancel(ctx)
	if d.abandoned.Err() != nil {
		cancel()
	}
	unhook := context.AfterFunc(d.abandoned, cancel)
	unwatch := context.AfterFunc(d.closing, func() {
		select {
		case <-ctx.Done():
		case <-time.After(closeLimit + allowance):
			d.abandon()
		}
	})
	return ctx, func() { unhook(); unwatch(); cancel() }
}

// withGrace returns a context that ends lateLimit after ctx does, or after limit.
func withGrace(ctx context.Context, limit time.Duration) (context.Context, func()) {
	late, cancel := context.WithTimeout(context.WithoutCancel(ctx), limit)
	unhook := context.AfterFunc(ctx, func() {
		select {
		case <-late.Done():
		case <-time.After(lateLimit):
			cancel()
		}
	})
	return late, func() { unhook(); cancel() }
}
