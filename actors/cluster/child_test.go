package cluster_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sync/errgroup"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/actors/cluster"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/postgres"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

const (
	roleVariable = "COMMUTE_TEST_ROLE"
	// patience is for any one step, on a machine that may be very busy.
	patience = 90 * time.Second
)

func TestMain(m *testing.M) {
	switch os.Getenv(roleVariable) {
	case "node":
		serve()
	case "logger":
		hostWithItsOwnGRPC(os.Args[1])
	case "example":
		Example()
	default:
		pgtest.Main(m)
	}
}

// A child reads one request from each line of its input, and answers with one line.
type request struct {
	Op          string
	Setup       setup
	ID          string
	Count, Size int
	Members     []member
}

type setup struct {
	URL, Listen string
	Lease       time.Duration
	Identity    *identity
	// Upgraded adds a kind, and Mistyped gives the accounts another type.
	Upgraded, Mistyped bool
	// Grains makes the node a member of a Proto.Actor cluster first.
	Grains bool
}

type response struct {
	Err      *failure
	Outcomes map[string]*failure // by transfer, nil if it was acknowledged
	Books    books
	Values   []int64
	Members  []member
}

var sentinels = []error{
	actors.ErrClosed, actors.ErrInterrupted, actors.ErrOutcomeUnknown,
	cluster.ErrUnreachable, journal.ErrIncompatible, journal.ErrInUse,
}

// failure is an error that can cross between processes.
type failure struct {
	Text  string
	Wraps []string
}

func failureOf(err error) *failure {
	if err == nil {
		return nil
	}
	f := &failure{Text: err.Error()}
	for _, sentinel := range sentinels {
		if errors.Is(err, sentinel) {
			f.Wraps = append(f.Wraps, sentinel.Error())
		}
	}
	return f
}

func (f *failure) String() string { return f.Text }

func (f *failure) is(sentinel error) bool {
	return f != nil && slices.Contains(f.Wraps, sentinel.Error())
}

// child is a node, inside its own process.
type child struct {
	running context.Context
	rt      *actors.Runtime
	traffic *traffic
	grains  *grains
	held    map[string]*actors.Tx
}

// serve returns when the input ends, even in the middle of a request.
func serve() {
	running, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	defer cancel()
	c := &child{running: running}
	var busy sync.WaitGroup
	for lines, answers := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout); ; {
		var r request
		if err := lines.Decode(&r); err != nil {
			return
		}
		busy.Wait()
		if r.Op == "leaks" { // on this goroutine, so that no other should be left
			_ = answers.Encode(response{Err: failureOf(goleak.Find())})
			continue
		}
		busy.Go(func() {
			ctx, cancel := context.WithTimeout(running, patience)
			var out response
			out.Err = failureOf(c.handle(ctx, r, &out))
			cancel()
			_ = answers.Encode(out)
		})
	}
}

func (c *child) handle(ctx context.Context, r request, out *response) error {
	switch r.Op {
	case "open":
		return c.open(ctx, r.Setup)
	case "close":
		return c.rt.Close()
	case "fund":
		return c.rt.Run(ctx, fund)
	case "transfer":
		out.Outcomes = map[string]*failure{r.ID: failureOf(c.rt.Run(ctx, transfer(r.ID)))}
	case "books":
		return c.rt.Run(ctx, out.Books.read)
	case "start":
		c.traffic = startTraffic(c.running, c.rt, r.ID)
	case "await":
		return c.traffic.await(ctx, r.Count)
	case "stop":
		out.Outcomes = c.traffic.stop()
	case "visit":
		return c.rt.Run(ctx, func(tx *actors.Tx) error { return visit(tx, out) })
	case "tick":
		return c.rt.Run(ctx, tick)
	case "hold":
		return c.hold()
	case "wake":
		return c.wake(ctx, out)
	case "member", "topology", "tell":
		return c.grains.handle(r, out)
	case "put", "check":
		return c.burst(ctx, r)
	default:
		return fmt.Errorf("no such request: %q", r.Op)
	}
	return nil
}

func (c *child) open(ctx context.Context, s setup) (err error) {
	kinds := []protocol.AnyKind{accounts, tables}
	if s.Upgraded {
		kinds = append(kinds, visits)
	}
	if s.Mistyped {
		kinds[0] = objects.Bools("account")
	}
	config := cluster.Config{Listen: s.Listen, Lease: s.Lease}
	if s.Identity != nil {
		if config.TLS, err = s.Identity.config(); err != nil {
			return err
		}
	}
	logger := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug}))
	options := []actors.Option{actors.WithKinds(kinds...), actors.WithLogger(logger)}
	if s.Grains {
		c.grains, config.Listen = startGrains(c.running, logger), ""
		options = append(options, actors.WithSystem(c.grains.cluster.ActorSystem))
		defer func() { c.grains.rt.Store(c.rt) }()
	}
	c.rt, err = actors.Open(ctx, postgres.URL(s.URL), append(options, cluster.Join(config))...)
	return err
}

// visit adds one to counters on every node, and reports their values.
func visit(tx *actors.Tx, out *response) (err error) {
	out.Values = make([]int64, spread)
	for i := range spread {
		counter := visits.Ref(strconv.Itoa(i))
		if err := counter.Add(tx, 1); err != nil {
			return err
		}
		if out.Values[i], err = counter.Value(tx); err != nil {
			return err
		}
	}
	return nil
}

// A clock is outside the bank, so that no transfer makes its reader wait.
func clock(i int) objects.Account { return accounts.Ref(fmt.Sprint("clock", i)) }

func tick(tx *actors.Tx) error {
	for i := range spread {
		if err := clock(i).Deposit(tx, 1); err != nil {
			return err
		}
	}
	return nil
}

// hold leaves open a wide transfer, and a deposit into each account. Some of
// the deposits involve no other node, so only the database can refuse them.
func (c *child) hold() error {
	work := map[string]func(*actors.Tx) error{wide + "held": transfer(wide + "held")}
	for i := range spread {
		work[fmt.Sprint("deposit", i)] = func(tx *actors.Tx) error { return account(i).Deposit(tx, 1) }
	}
	c.held = map[string]*actors.Tx{}
	for id, fn := range work {
		tx, err := c.rt.Begin(c.running)
		if err != nil {
			return err
		}
		if err := fn(tx); err != nil {
			return err
		}
		c.held[id] = tx
	}
	return nil
}

// wake commits what is held and reads the clocks, all at once. It reports every
// reading, even those of an attempt that Run went on to repeat.
func (c *child) wake(ctx context.Context, out *response) error {
	var mu sync.Mutex
	var group errgroup.Group
	out.Outcomes = map[string]*failure{}
	for id, tx := range c.held {
		group.Go(func() error {
			err := tx.Commit()
			mu.Lock()
			defer mu.Unlock()
			out.Outcomes[id] = failureOf(err)
			return nil
		})
	}
	for i := range spread {
		group.Go(func() error {
			return c.rt.Run(ctx, func(tx *actors.Tx) error {
				reading, err := clock(i).Balance(tx)
				mu.Lock()
				defer mu.Unlock()
				if err == nil {
					out.Values = append(out.Values, reading)
				}
				return err
			})
		})
	}
	return group.Wait()
}

// burst puts or checks values in one map, each in its own transaction, all at once.
func (c *child) burst(ctx context.Context, r request) error {
	var group errgroup.Group
	table := tables.Ref("values")
	// The values overlap, each one byte further on, so making them costs little.
	noise := noiseOf(r.ID, r.Count+r.Size)
	for i := range r.Count {
		key, value := fmt.Sprint(r.ID, "-", i), noise[i:i+r.Size]
		group.Go(func() error {
			return c.rt.Run(ctx, func(tx *actors.Tx) error {
				if r.Op == "put" {
					return table.Put(tx, key, value)
				}
				got, _, err := table.Get(tx, key)
				if err == nil && got != value {
					err = fmt.Errorf("%s has %d bytes that differ from the %d that were put", key, len(got), len(value))
				}
				return err
			})
		})
	}
	return group.Wait()
}

func noiseOf(name string, size int) string {
	var seed [32]byte
	copy(seed[:], name)
	value := make([]byte, size)
	_, _ = rand.NewChaCha8(seed).Read(value) // never fails
	return string(value)
}
