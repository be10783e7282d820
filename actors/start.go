package actors

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"

	"github.com/asynkron/protoactor-go/actor"
)

// Outcome is the message that ends the work of one [Start].
type Outcome[R, T any] struct {
	// Request is what Start was given.
	Request R
	// Value and Err are what the work returned.
	Value T
	Err   error
}

// Start lets an actor run transactions without blocking its mailbox. Call it in
// Receive, with that call's self. It runs work(ctx, request) on a new goroutine,
// where it may call [Runtime.Run] or [Runtime.RunOnce], use a Tx that came in the
// request, and [Ask] other actors. It must not touch self or the actor's state.
//
// The actor then gets exactly one [Outcome]. Its sender is that of the current
// message, so Respond answers whoever asked. If work panics, Err wraps
// [ErrOutcomeUnknown], since it may have committed first. After Close, work is
// not run and Err is [ErrClosed].
//
// Close ends the context that work was given, and waits until the Outcome is
// sent. Work may itself call Close.
func Start[R, T any](ctx context.Context, rt *Runtime, self actor.Context, request R, work func(context.Context, R) (T, error)) {
	root, pid, sender := self.ActorSystem().Root, self.Self(), self.Sender()
	outcome := Outcome[R, T]{Request: request}
	send := func() { root.RequestWithCustomSender(pid, outcome, sender) }
	if ctx == nil || rt == nil || work == nil {
		outcome.Err = errors.New("commute: Start needs a context, a runtime and a function, and one is nil")
		send()
		return
	}
	started := rt.tasks.start(ctx, func(ctx context.Context) {
		defer send()
		defer func() {
			if r := recover(); r != nil {
				rt.settings.Logger.Error("commute: the work of Start panicked", "actor", pid.Id, "panic", r, "stack", string(debug.Stack()))
				outcome.Err = fmt.Errorf("%w: the work of Start panicked: %v", ErrOutcomeUnknown, r)
			}
		}()
		outcome.Err = errWorkExited
		outcome.Value, outcome.Err = work(ctx, request)
		outcome.Err = withCause(ctx, outcome.Err)
	})
	if !started {
		outcome.Err = ErrClosed
		send()
	}
}

var errWorkExited = fmt.Errorf("%w: the work of Start called runtime.Goexit", ErrOutcomeUnknown)

// withCause adds to ctx's own error the reason why it ended, such as ErrClosed.
func withCause(ctx context.Context, err error) error {
	if ended := ctx.Err(); ended != nil && errors.Is(err, ended) && !errors.Is(err, context.Cause(ctx)) {
		return fmt.Errorf("%w: %w", err, context.Cause(ctx))
	}
	return err
}

// tasks are the goroutines of Start. The zero value is ready.
type tasks struct {
	mu      sync.Mutex
	running map[*task]struct{}
	stopped bool
}

type task struct {
	cancel context.CancelCauseFunc
	done   chan struct{}
	// goroutine lets stop know a task that calls it. It is under mu.
	goroutine string
}

// start runs fn on a goroutine, unless stop came first.
func (es *tasks) start(ctx context.Context, fn func(context.Context)) bool {
	es.mu.Lock()
	defer es.mu.Unlock()
	if es.stopped {
		return false
	}
	if es.running == nil {
		es.running = map[*task]struct{}{}
	}
	e := &task{done: make(chan struct{})}
	ctx, e.cancel = context.WithCancelCause(ctx)
	es.running[e] = struct{}{}
	go func() {
		id := goroutineID()
		es.mu.Lock()
		e.goroutine = id
		es.mu.Unlock()
		defer func() {
			e.cancel(nil)
			es.mu.Lock()
			defer es.mu.Unlock()
			delete(es.running, e)
			close(e.done)
		}()
		fn(ctx)
	}()
	return true
}

// stop cancels the tasks and waits for them. If a task is the caller it
// waits for none, since they may be waiting for it.
func (es *tasks) stop() {
	id, inside := goroutineID(), false
	var all []*task
	es.mu.Lock()
	es.stopped = true
	for e := range es.running {
		all, inside = append(all, e), inside || e.goroutine == id
	}
	es.mu.Unlock()
	for _, e := range all {
		e.cancel(ErrClosed)
	}
	if inside {
		return
	}
	for _, e := range all {
		<-e.done
	}
}

// goroutineID returns the start of a stack trace, such as "goroutine 7 ". Close
// takes no context, so nothing else can tell it who is calling.
func goroutineID() string {
	var trace [32]byte
	id, _, _ := strings.Cut(string(trace[:runtime.Stack(trace[:], false)]), "[")
	return id
}
