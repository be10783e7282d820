package actorstest

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/engine/control"
)

// probe notes the transactions that begin in one opening of a runtime.
type probe struct {
	control.Coordinator[actors.Tx]
	test context.Context
	// listening is held by the one listener that the coordinator's waits allow.
	listening sync.Mutex

	mu    sync.Mutex
	begun []beginning
}

type beginning struct {
	tx    *actors.Tx
	stack []uintptr
	// endsWithTest says that its context is the test's, which ends, and so rolls
	// it back, just before the check.
	endsWithTest bool
}

func (p *probe) wrap(c control.Coordinator[actors.Tx]) control.Coordinator[actors.Tx] {
	p.Coordinator = c
	return p
}

func (p *probe) Begin(ctx context.Context) (*actors.Tx, error) {
	tx, err := p.Coordinator.Begin(ctx)
	if err != nil {
		return nil, err
	}
	const own, depth = 3, 8 // own frames are Callers, and this Begin and the runtime's
	stack := make([]uintptr, depth)
	stack = stack[:runtime.Callers(own, stack)]
	p.mu.Lock()
	defer p.mu.Unlock()
	p.begun = append(p.begun, beginning{tx, stack, ctx.Done() == p.test.Done()})
	return tx, nil
}

// leftOpen rolls back the transactions that nothing else ended, and returns them.
func (p *probe) leftOpen() []beginning {
	p.mu.Lock()
	begun := p.begun
	p.begun = nil
	p.mu.Unlock()
	return slices.DeleteFunc(begun, func(b beginning) bool {
		err := b.tx.Rollback()
		if b.endsWithTest && errors.Is(err, context.Canceled) {
			return false
		}
		return errors.Is(err, actors.ErrTxDone)
	})
}

func (b beginning) where() string {
	var text strings.Builder
	for frames, more := runtime.CallersFrames(b.stack), true; more; {
		var f runtime.Frame
		if f, more = frames.Next(); strings.HasPrefix(f.Function, "testing.") {
			break
		}
		fmt.Fprintf(&text, "\t%s:%d %s\n", f.File, f.Line, f.Function)
	}
	return text.String()
}
