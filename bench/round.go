package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime/pprof"
	"slices"
	"sync"
	"time"
)

// cell is one point of the measurement.
type cell struct {
	Workload, System string
	Clients          int
	Hold             bool
	Open             int `json:",omitempty"` // transactions that stay open meanwhile
}

func (c cell) String() string {
	s := fmt.Sprintf("%s.%s.%d", c.Workload, c.System, c.Clients)
	if c.Hold {
		s += ".hold"
	}
	if c.Open > 0 {
		s += fmt.Sprint(".open", c.Open)
	}
	return s
}

// sample is what one round measured.
type sample struct {
	Rate                        float64 // commits a second
	P50, P99, Max               time.Duration
	Commits, Refused, Abandoned int
}

// turn asks for one round.
type turn struct {
	Cell    cell
	Width   int
	Seed    uint64
	Length  time.Duration
	Profile string // a file, or empty
}

// subject is a driver, with what its invariant needs.
type subject struct {
	driver
	workload workload
	people   int
	start    []row
	net      int64
	checked  bool
}

func openSubject(w workload, s system, people int, dir, url string) (*subject, error) {
	if s.memory {
		dir = ""
	}
	if w.family == wholesale {
		scale := scaleFor(people)
		db, err := warehouses[s.name](site{dir: dir, url: url}, scale)
		return &subject{driver: &warehouse{db: db, scale: scale}, workload: w, people: people, checked: true}, err
	}
	start := w.start(people)
	d, err := s.open(site{w.family, start, dir, url})
	return &subject{driver: d, workload: w, people: people, start: start, checked: s.class != bound}, err
}

// play runs a round, and then checks the invariant.
func (s *subject) play(t turn) (sample, error) {
	if err := s.prepare(t.Cell, t.Width); err != nil {
		return sample{}, err
	}
	var got sample
	err := profiled(t.Profile, func() (err error) {
		got, err = s.load(t)
		return err
	})
	if err != nil || !s.checked {
		return got, err
	}
	now, err := s.snapshot()
	if err != nil {
		return got, err
	}
	return got, broken(s.workload.check(s.start, now, s.net))
}

func broken(err error) error {
	if err != nil {
		return fmt.Errorf("the invariant is broken: %w", err)
	}
	return nil
}

func profiled(path string, fn func() error) error {
	if path == "" {
		return fn()
	}
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	if err = pprof.StartCPUProfile(f); err == nil {
		err = fn()
		pprof.StopCPUProfile()
	}
	return errors.Join(err, f.Close())
}

// client is one closed loop of transactions.
type client struct {
	commits, refused, abandoned int
	net                         int64
	early                       int // the commits in the first quarter
	lastEarly, lastCommit       time.Duration
	slowest                     time.Duration // however it ended
	waits                       []time.Duration
	err                         error
}

func (s *subject) load(t turn) (sample, error) {
	clients := make([]client, t.Cell.Clients)
	began := time.Now()
	round, stop := context.WithTimeout(context.Background(), t.Length)
	defer stop()
	var wg sync.WaitGroup
	for i := range clients {
		wg.Go(func() {
			next := s.workload.requests(s.people, rand.New(rand.NewPCG(t.Seed, uint64(i))))
			clients[i] = s.loop(round, began, t, next)
		})
	}
	wg.Wait()
	var err error
	for _, c := range clients {
		s.net += c.net
		err = cmp.Or(err, c.err)
	}
	return summarize(clients, t.Length), err
}

func (s *subject) loop(round context.Context, began time.Time, t turn, next func() request) (c client) {
	var r request
	for from := time.Since(began); from < t.Length; {
		r = next()
		r.hold = t.Cell.Hold
		net, err := s.do(round, &r)
		to := time.Since(began)
		c.slowest = max(c.slowest, to-from)
		switch {
		case err == nil:
			c.commits++
			c.net += net
			c.lastCommit = to
			if to < t.Length/4 {
				c.early, c.lastEarly = c.commits, to
			}
			c.waits = append(c.waits, to-from)
		case errors.Is(err, errRefused):
			c.refused++
		case errors.Is(err, context.DeadlineExceeded):
			// Leaving its wait out would flatter a system that starves clients.
			c.abandoned++
			c.waits = append(c.waits, to-from)
		default:
			c.err = err
			return c
		}
		from = to
	}
	return c
}

// summarize leaves the first quarter out of the rate, because clients have not yet
// piled up on the hot keys. It counts from the last commit in that quarter, and
// past the end if a commit came later, so that large batches are counted whole.
func summarize(clients []client, length time.Duration) (s sample) {
	var waits []time.Duration
	var early int
	var from time.Duration
	for _, c := range clients {
		early, from = early+c.early, max(from, c.lastEarly)
		s.Max = max(s.Max, c.slowest)
		s.Commits += c.commits
		s.Refused += c.refused
		s.Abandoned += c.abandoned
		length = max(length, c.lastCommit)
		waits = append(waits, c.waits...)
	}
	slices.Sort(waits)
	s.Rate, s.P50, s.P99 = float64(s.Commits-early)/(length-from).Seconds(), percentile(waits, 50), percentile(waits, 99)
	return s
}

// percentile is by nearest rank.
func percentile(sorted []time.Duration, p int) time.Duration {
	if len(sorted) == 0 {
		return 0
	}
	return sorted[(len(sorted)*p+99)/100-1]
}

// spread is a figure over the rounds.
type spread struct{ median, low, high float64 }

func spreadOf(values []float64) spread {
	v, n := slices.Sorted(slices.Values(values)), len(values)
	if n == 0 {
		return spread{}
	}
	return spread{(v[(n-1)/2] + v[n/2]) / 2, v[0], v[n-1]}
}
