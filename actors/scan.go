package actors

import (
	"context"
	"errors"
	"iter"
	"sync"

	"github.com/commute/commute/journal"
)

// journalScan is one reading of the journal, while the runtime goes on.
type journalScan struct {
	rt   *Runtime
	only string // a kind, or empty for all
	// kinds is set before the first record is yielded, or a clean end.
	kinds map[string]string
}

// records scans on a goroutine of its own, so that Close can end the scan
// without waiting for the caller's code, which may be what called Close.
func (s *journalScan) records(ctx context.Context) iter.Seq2[journal.Record, error] {
	return func(yield func(journal.Record, error) bool) {
		if ctx == nil {
			yield(journal.Record{}, errors.New("commute: the context is nil"))
			return
		}
		const ahead = 16
		ctx, cancel := context.WithCancelCause(ctx)
		records := make(chan journal.Record, ahead)
		var err error
		if !s.rt.scans.start(s, cancel, func() { err = s.scan(ctx, records); close(records) }) {
			cancel(nil)
			yield(journal.Record{}, ErrClosed)
			return
		}
		defer func() {
			cancel(nil)
			for range records { // until the scan has let go of the journal
			}
		}()
		for r := range records {
			if ctx.Err() != nil {
				break
			}
			if !yield(r, nil) {
				return
			}
		}
		switch {
		case errors.Is(context.Cause(ctx), ErrClosed):
			yield(journal.Record{}, ErrClosed)
		case ctx.Err() != nil:
			yield(journal.Record{}, ctx.Err())
		case err != nil:
			yield(journal.Record{}, err)
		}
	}
}

func (s *journalScan) scan(ctx context.Context, to chan<- journal.Record) error {
	awaitDurable := sync.OnceValue(func() error { return s.awaitDurable(ctx) })
	for r, err := range s.rt.journal.Scan(ctx, journal.Object{Kind: s.only}) {
		if err != nil {
			return err
		}
		if s.only != "" && r.Object.Kind != s.only {
			break
		}
		if err := awaitDurable(); err != nil {
			return err
		}
		select {
		case to <- r:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return awaitDurable()
}

// awaitDurable comes after the scan has fixed its instant. A journal that releases
// early may show a write before its sync, so this waits for all under way.
func (s *journalScan) awaitDurable(ctx context.Context) (err error) {
	if s.rt.journal.Traits().EarlyRelease {
		if err := s.rt.coordinator.Store(ctx, journal.Write{}); err != nil {
			// The cause is not wrapped, because an unknown outcome would be another's.
			return errors.New("commute: the journal failed, so what it shows may not be durable: " + err.Error())
		}
	}
	s.kinds, err = s.rt.journal.Kinds(ctx)
	return err
}

// scans are the snapshots being read, which must end before the journal closes.
type scans struct {
	mu      sync.Mutex
	stopped bool
	cancels map[*journalScan]context.CancelCauseFunc
	running sync.WaitGroup
}

func (all *scans) start(s *journalScan, cancel context.CancelCauseFunc, scan func()) bool {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.stopped {
		return false
	}
	if all.cancels == nil {
		all.cancels = map[*journalScan]context.CancelCauseFunc{}
	}
	all.cancels[s] = cancel
	all.running.Go(func() {
		scan()
		all.mu.Lock()
		defer all.mu.Unlock()
		delete(all.cancels, s)
	})
	return true
}

func (all *scans) stop() {
	all.mu.Lock()
	all.stopped = true
	for _, cancel := range all.cancels {
		cancel(ErrClosed)
	}
	all.mu.Unlock()
	all.running.Wait()
}
