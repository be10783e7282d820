package typetest

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/protocol"
)

// Option tells [Check] about a type whose state is an S.
type Option[S any] struct {
	op   *adt.Op
	draw func(seed int) any
}

// Args gives the arguments of an operation. None is needed for an operation that
// takes [protocol.None] or is InverseOnly. Give none for one that only a request
// may choose: Check then runs it only as the request grants it.
func Args[S, In, Out any](op *protocol.Op[S, In, Out], gen *rapid.Generator[In]) Option[S] {
	return option[S](adt.DefinitionOf[adt.Op](op), gen)
}

// RequestArgs is [Args] for a request.
func RequestArgs[S, In, Out any](r *protocol.Request[S, In, Out], gen *rapid.Generator[In]) Option[S] {
	return option[S](adt.DefinitionOf[adt.Op](r), gen)
}

func option[S, In any](op *adt.Op, gen *rapid.Generator[In]) Option[S] {
	if gen == nil {
		return Option[S]{op: op}
	}
	return Option[S]{op, func(seed int) any { return gen.Example(seed) }}
}

// Report is what [Check] learnt about a type that passed.
type Report struct {
	// Missed has the pairs that commuted in every case tried, and that the tables
	// do not always let run together. Each is either concurrency to be gained, or
	// a conflict that the generators never reach.
	Missed []Pair
}

// Pair names two operations, in the order of their definition.
type Pair struct{ A, B string }

// Check closes the definition of a type and tests it. At the first mistake it
// calls t.Fatal, with a short schedule that shows it.
func Check[S any](t testing.TB, typ *protocol.Type[S], options ...Option[S]) Report {
	t.Helper()
	c, err := newChecker(typ, options)
	if err == nil {
		err = c.check()
	}
	if err != nil {
		t.Fatal("typetest: " + err.Error())
		return Report{}
	}
	report := Report{Missed: c.missed()}
	for _, p := range report.Missed {
		t.Logf("typetest: type %q: %s and %s always commuted, which is not declared", c.def.Name, p.A, p.B)
	}
	return report
}

// checker is one call of Check.
type checker struct {
	def    *adt.Type
	seed   uint64
	checks int
	random *rand.Rand

	args    map[*adt.Op][]any // drawn in advance; for every operation, index i comes from the same seed
	callers []*adt.Op         // what a transaction may ask for
	granted map[*adt.Op]bool  // what requests were seen to choose
	pairs   map[[2]int]*evidence
}

func newChecker[S any](typ *protocol.Type[S], options []Option[S]) (*checker, error) {
	def := adt.DefinitionOf[adt.Type](typ)
	if def == nil {
		return nil, errors.New("no type: make one with protocol.NewType")
	}
	if err := typ.Check(); err != nil {
		return nil, err
	}
	c := &checker{
		def: def, seed: rapidFlag[uint64]("seed"), checks: depth(),
		args: map[*adt.Op][]any{}, granted: map[*adt.Op]bool{}, pairs: map[[2]int]*evidence{},
	}
	c.random = rand.New(rand.NewPCG(c.seed, 0))
	for _, o := range options {
		if err := c.drawArgs(o.op, o.draw); err != nil {
			return nil, fmt.Errorf("type %q: %w", def.Name, err)
		}
	}
	return c, nil
}

// depth is the number of cases for each pair of operations. rapid's own default
// misses mistakes that take a few particular calls in a row.
func depth() int {
	checks := 1000
	flag.Visit(func(f *flag.Flag) {
		if f.Name == "rapid.checks" {
			checks = max(1, rapidFlag[int]("checks"))
		}
	})
	return checks
}

// rapidFlag reads a flag of rapid's. Its own runner is not used, because only
// process-wide flags can seed it or keep it from writing files.
func rapidFlag[T any](name string) (value T) {
	if f := flag.Lookup("rapid." + name); f != nil {
		value, _ = f.Value.(flag.Getter).Get().(T)
	}
	return value
}

func (c *checker) drawArgs(op *adt.Op, draw func(int) any) (err error) {
	switch {
	case op == nil:
		return errors.New("an option has no operation")
	case op.Type != c.def:
		return fmt.Errorf("%q is an operation of another type", op.Name)
	case op.InverseOnly:
		return fmt.Errorf("%q is InverseOnly, so it takes no generator", op.Name)
	case draw == nil:
		return fmt.Errorf("the generator of %q is nil", op.Name)
	case c.args[op] != nil:
		return fmt.Errorf("%q has two generators", op.Name)
	}
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("the generator of %q panicked: %v", op.Name, r)
		}
	}()
	n := 4 * c.checks
	for i := range n {
		in := draw(int(c.seed)*n + i)
		own, _, err := op.In.Adopt(in)
		if err != nil {
			return fmt.Errorf("%s(%+v) does not survive the journal: %w", op.Name, in, err)
		}
		c.args[op] = append(c.args[op], own)
	}
	return nil
}

func (c *checker) check() error {
	c.findCallers()
	if len(c.callers) > 0 {
		for _, phase := range []func() error{c.checkCalls, c.checkPairs, c.checkMerges, c.checkSchedules, c.checkWaits} {
			if err := phase(); err != nil {
				return err
			}
		}
	}
	for _, op := range c.def.Ops {
		switch {
		case op.InverseOnly || c.granted[op] || slices.Contains(c.callers, op):
		case op.Choose != nil:
			return fmt.Errorf("type %q: request %q has no generator: give it typetest.RequestArgs", c.def.Name, op.Name)
		default:
			return fmt.Errorf("type %q: operation %q has no generator, and no request chose it: give it typetest.Args", c.def.Name, op.Name)
		}
	}
	return nil
}

// findCallers picks the operations that have arguments. One that takes None is
// left to the requests if they choose it, which only running them can show.
func (c *checker) findCallers() {
	for _, op := range c.def.Ops {
		if c.args[op] != nil || !op.InverseOnly && takesNone(op) {
			c.callers = append(c.callers, op)
		}
	}
	if c.def.Transient == nil || len(c.callers) == 0 {
		return
	}
	for range 2 * c.checks {
		c.runTrial(c.drawSchedule(transactions), (*run).schedule) // a true failure comes again later
	}
	c.callers = slices.DeleteFunc(c.callers, func(op *adt.Op) bool { return c.granted[op] && c.args[op] == nil })
}
