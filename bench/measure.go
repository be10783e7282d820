package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/commute/commute/internal/testing/pgserver"
)

// results is one run, as it is saved.
type results struct {
	Date, Machine    string
	Rounds, People   int
	Round, LongRound time.Duration
	Notes            []string
	Cells            []*result
}

// result has samples or an error, never both.
type result struct {
	cell
	Width   int
	Samples []sample
	Error   string `json:",omitempty"`
}

func (r *result) over(figure func(sample) float64) spread {
	var values []float64
	for _, s := range r.Samples {
		values = append(values, figure(s))
	}
	return spreadOf(values)
}

func (r *result) rate() spread { return r.over(func(s sample) float64 { return s.Rate }) }

// slowest is the longest that a transaction took in any round, in milliseconds.
func (r *result) slowest() spread {
	return r.over(func(s sample) float64 { return 1000 * s.Max.Seconds() })
}

func (rs *results) at(c cell) (*result, bool) {
	return find(rs.Cells, func(r *result) bool { return r.cell == c })
}

func (rs *results) of(w workload) []*result {
	return slices.DeleteFunc(slices.Clone(rs.Cells), func(r *result) bool { return r.Workload != w.name })
}

type session struct {
	options
	progress io.Writer
	began    time.Time
	dir      string
	postgres *pgserver.Server
}

func measure(ctx context.Context, o options, progress io.Writer) (rs *results, err error) {
	s := session{options: o, progress: progress, began: time.Now()}
	rs = &results{
		Date:    s.began.Format(time.DateOnly),
		Machine: fmt.Sprintf("%s/%s, %d cores, %s", runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), runtime.Version()),
		Rounds:  o.rounds, People: o.people, Round: o.round, LongRound: o.longRound,
	}
	if s.dir, err = os.MkdirTemp("", "commute-bench-"); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(s.dir)) }()
	if onPostgres := func(c cell) bool { return c.System == "postgres" }; slices.ContainsFunc(s.cells, onPostgres) {
		switch s.postgres, err = pgserver.Start(ctx); {
		case errors.Is(err, pgserver.ErrNotInstalled):
			rs.Notes = append(rs.Notes, fmt.Sprintf("PostgreSQL was skipped. %v.", err))
			s.say("%s", rs.Notes[0])
			s.cells = slices.DeleteFunc(s.cells, onPostgres)
		case err != nil:
			return nil, err
		default:
			defer func() { err = errors.Join(err, s.postgres.Close()) }()
		}
	}
	for _, c := range s.cells {
		rs.Cells = append(rs.Cells, &result{cell: c})
	}
	for _, w := range workloads {
		if cells := rs.of(w); len(cells) > 0 {
			if err := s.compare(ctx, cells); err != nil {
				return nil, err
			}
		}
	}
	return rs, nil
}

func (s *session) say(format string, args ...any) {
	_, _ = fmt.Fprintf(s.progress, "%6s  %s\n", time.Since(s.began).Round(time.Second), fmt.Sprintf(format, args...))
}

// compare measures one workload. Round 0 is the warm-up.
func (s *session) compare(ctx context.Context, cells []*result) error {
	workers := map[string]*worker{}
	fail := func(at cell, err error) {
		if ctx.Err() != nil {
			return
		}
		s.say("%v: no result: %v", at, err)
		for _, r := range cells {
			if r.System == at.System && r.Error == "" {
				r.Samples, r.Error = nil, err.Error()
			}
		}
	}
	defer func() {
		for name, w := range workers {
			if err := w.stop(); err != nil {
				fail(cell{Workload: cells[0].Workload, System: name}, err)
			}
		}
	}()
	for round := 0; round <= s.rounds; round++ {
		if round == 0 {
			s.say("%s: loading and warming up", cells[0].Workload)
		}
		for _, r := range cells {
			if r.Error != "" {
				continue
			}
			var err error
			if workers[r.System] == nil {
				w, startErr := startWorker(ctx)
				if startErr != nil {
					return startErr
				}
				workers[r.System] = w
				err = s.assign(ctx, w, r.cell)
			}
			if err == nil {
				err = s.take(workers[r.System], r, round)
			}
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			if err != nil {
				fail(r.cell, err)
			}
		}
	}
	return nil
}

func (s *session) assign(ctx context.Context, w *worker, c cell) (err error) {
	a := assignment{Workload: c.Workload, System: c.System, People: s.people}
	if c.System == "postgres" {
		a.URL, err = s.postgres.NewDatabase(ctx)
	} else {
		a.Dir, err = os.MkdirTemp(s.dir, c.System)
	}
	if err == nil {
		_, err = w.ask(a)
	}
	return err
}

func (s *session) take(w *worker, r *result, round int) error {
	if round == 0 {
		return s.warmUp(w, r)
	}
	// The seed differs between cells, or each would replay the one before it.
	seed := uint64(round)<<32 | uint64(r.Clients)<<1
	if r.Hold {
		seed++
	}
	t := turn{Cell: r.cell, Width: r.Width, Seed: seed, Length: s.length(r.cell)}
	if s.profiles != "" {
		t.Profile = filepath.Join(s.profiles, fmt.Sprintf("%v.round%d.prof", r.cell, round))
	}
	got, err := w.ask(t)
	if err == nil {
		r.Samples = append(r.Samples, got)
		s.say("round %d of %d  %-42v %9s/s", round, s.rounds, r.cell, figure(got.Rate))
	}
	return err
}

// warmUp also keeps the best of the system's widths.
func (s *session) warmUp(w *worker, r *result) error {
	sys, _ := systemNamed(r.System)
	best := -1.0
	for _, width := range sys.widths(r.Clients) {
		got, err := w.ask(turn{Cell: r.cell, Width: width, Seed: uint64(width), Length: s.length(r.cell) / 2})
		if err != nil {
			return err
		}
		if got.Rate > best {
			best, r.Width = got.Rate, width
		}
	}
	return nil
}
