package typetest_test

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/commute/commute/protocol"
	"github.com/commute/commute/protocol/typetest"
)

// recorder takes the failure that Check would give a test.
type recorder struct {
	testing.TB
	failure, log string
}

func (r *recorder) Fatal(args ...any)               { r.failure = fmt.Sprint(args...) }
func (r *recorder) Logf(format string, args ...any) { r.log += fmt.Sprintf(format+"\n", args...) }

func failureOf[S any](t *testing.T, typ *protocol.Type[S], options ...typetest.Option[S]) string {
	r := &recorder{TB: t}
	typetest.Check(r, typ, options...)
	return r.failure
}

func setFlag(t *testing.T, name, value string) {
	old := flag.Lookup(name).Value.String()
	t.Cleanup(func() { _ = flag.Set(name, old) })
	if err := flag.Set(name, value); err != nil {
		t.Fatal(err)
	}
}

func TestMissedPairsAreListedAndLogged(t *testing.T) {
	s, r := newSet(), &recorder{TB: t}
	protocol.Key(s.insert, identity)
	protocol.Key(s.remove, identity)
	report := typetest.Check(r, s.typ, s.args()...)
	if want := []typetest.Pair{{A: "contains", B: "contains"}}; r.failure != "" || !slices.Equal(report.Missed, want) {
		t.Errorf("missed %v, want %v; %s", report.Missed, want, r.failure)
	}
	if !strings.Contains(r.log, "contains and contains always commuted") {
		t.Errorf("logged %q", r.log)
	}
}

func TestAPairDeclaredTooNarrowlyIsMissed(t *testing.T) {
	s := newSet()
	protocol.CommuteIn(s.contains, s.contains, func(a, b string) bool { return a != b })
	if missed := typetest.Check(t, s.typ, s.args()...).Missed; len(missed) != 1 {
		t.Errorf("missed %v", missed)
	}
}

func TestRunsRepeatUntilTheSeedChanges(t *testing.T) {
	draws := func(seed string) (seen []int) {
		setFlag(t, "rapid.seed", seed)
		typ := protocol.NewType[int]("spy")
		look := protocol.Define(typ, "look", func(_ *int, n int) none {
			seen = append(seen, n)
			return none{}
		}).ReadOnly()
		protocol.Commute(look, look)
		typetest.Check(t, typ, typetest.Args(look, rapid.Int()))
		return seen
	}
	if first := draws("0"); !slices.Equal(first, draws("0")) || slices.Equal(first, draws("7")) {
		t.Error("the cases do not follow the seed")
	}
}

func TestAFailureWritesNoFile(t *testing.T) {
	t.Chdir(t.TempDir())
	s := newSet()
	protocol.Commute(s.insert, s.remove)
	failure := failureOf(t, s.typ, s.args()...)
	if files, err := os.ReadDir("."); failure == "" || err != nil || len(files) > 0 {
		t.Errorf("failure %q left %v, %v", failure, files, err)
	}
}

func TestMisuseIsExplained(t *testing.T) {
	s, other, stock := newSet(), newSet(), newStock(true)
	unfinished := protocol.NewType[int]("unfinished")
	protocol.Define(unfinished, "op", func(*int, none) int { return 0 })
	with := func(o typetest.Option[members]) string { return failureOf(t, s.typ, append(s.args(), o)...) }
	without := func(gen *rapid.Generator[string]) string { return failureOf(t, s.typ, typetest.Args(s.insert, gen)) }
	for want, got := range map[string]string{
		"no type":                                   failureOf[int](t, nil),
		"no type: make one":                         typetest.Table(new(protocol.Type[int])),
		"declares neither an inverse":               failureOf(t, unfinished),
		`operation "delete" has no generator`:       without(items),
		`request "buy" has no generator`:            failureOf(t, stock.typ, typetest.Args(stock.take, rapid.Just(0)), typetest.Args(stock.put, rapid.Just(1))),
		`the generator of "insert" is nil`:          without(nil),
		`the generator of "insert" panicked`:        without(items.Filter(func(string) bool { return false })),
		"an option has no operation":                with(typetest.Option[members]{}),
		`"insert" has two generators`:               with(typetest.Args(s.insert, items)),
		`"insert" is an operation of another type`:  with(typetest.Args(other.insert, items)),
		`"untake" is InverseOnly, so it takes no g`: failureOf(t, stock.typ, typetest.Args(stock.untake, rapid.Just(1))),
	} {
		if !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAnOperationThatARequestChoosesNeedsNoGenerator(t *testing.T) {
	s := newStock(true)
	typetest.Check(t, s.typ, s.args()...)
}

func TestTableNamesEachKindOfCell(t *testing.T) {
	s := newSet()
	protocol.Key(s.insert, identity)
	protocol.Key(s.remove, identity)
	protocol.CommuteIn(s.insert, s.contains, func(a, b string) bool { return a != b })
	protocol.CommuteOut(s.insert, s.contains, func(_ string, added bool, _ string) bool { return !added })
	for table, row := range map[string]string{
		typetest.Table(s.typ):              "| `insert` | keys | keys | args, result |\n",
		typetest.Table(newStock(true).typ): "| `take` | granted | granted |\n",
	} {
		if !strings.Contains(table, row) {
			t.Errorf("no row %sin\n%s", row, table)
		}
	}
}

// A flag that has been set cannot be unset, so the default needs a process of its own.
func TestTheDefaultDepthFindsARareMistake(t *testing.T) {
	const variable = "COMMUTE_TEST_DEFAULT_DEPTH"
	typ := protocol.NewType[int]("counter")
	add := protocol.Define(typ, "add", func(sum *int, n int) none { *sum += n; return none{} })
	add.Inverse(func(n int, _ none) protocol.Call { return when(n%1009 != 700, add.With(-n)) })
	caught := func() bool { return failureOf(t, typ, typetest.Args(add, rapid.IntRange(0, 1<<20))) != "" }
	if os.Getenv(variable) != "" {
		if !caught() {
			t.Error("the default depth missed it")
		}
		return
	}
	if setFlag(t, "rapid.checks", "100"); caught() {
		t.Error("a tenth of the depth caught it, so this shows nothing")
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"=1")
	if out, err := child.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}
