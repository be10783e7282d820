package typetest_test

import (
	"iter"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/commute/commute/protocol"
	"github.com/commute/commute/protocol/typetest"
)

var location = regexp.MustCompile(`at .*/(\w+\.go):\d+`)

// caught requires the failure that testdata has under the test's name. Set
// COMMUTE_REWRITE to write it, and then read it.
func caught[S any](t *testing.T, typ *protocol.Type[S], options ...typetest.Option[S]) {
	t.Helper()
	setFlag(t, "rapid.seed", "0")
	setFlag(t, "rapid.checks", "100")
	got := location.ReplaceAllString(failureOf(t, typ, options...), "at $1") + "\n"
	if got == "\n" {
		t.Fatal("the mistake was not caught")
	}
	path := filepath.Join("testdata", strings.TrimPrefix(t.Name(), "TestCatches")+".txt")
	if os.Getenv("COMMUTE_REWRITE") != "" {
		if err := os.WriteFile(path, []byte(got), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	want, err := os.ReadFile(path)
	if diff := cmp.Diff(string(want), got); err != nil || diff != "" {
		t.Errorf("%v (-want +got):\n%s", err, diff)
	}
}

func TestCatchesInsertCommutingWithItself(t *testing.T) {
	s := newSet()
	protocol.Commute(s.insert, s.insert)
	caught(t, s.typ, s.args()...)
}

func TestCatchesAnInverseThatIgnoresTheReport(t *testing.T) {
	s := newSet()
	s.insert.Inverse(func(item string, _ bool) protocol.Call { return s.remove.With(item) })
	caught(t, s.typ, s.args()...)
}

func TestCatchesAFalseNull(t *testing.T) {
	s := newSet()
	s.remove.Inverse(func(string, bool) protocol.Call { return protocol.Null })
	caught(t, s.typ, s.args()...)
}

func TestCatchesAFalseReadOnly(t *testing.T) {
	s := newSet()
	caught(t, s.typ, s.args(typetest.Args(protocol.Define(s.typ, "peek", (*members).remove).ReadOnly(), items))...)
}

func TestCatchesAWrongDeduction(t *testing.T) {
	s := newSet()
	protocol.Deduce(s.remove, s.contains, func(a string, found bool, b string) (bool, bool) { return true, a == b && !found })
	caught(t, s.typ, s.args()...)
}

func TestCatchesADeductionThatSkipsAChange(t *testing.T) {
	s := newSet()
	protocol.Deduce(s.contains, s.insert, func(a string, found bool, b string) (bool, bool) { return !found, a == b })
	caught(t, s.typ, s.args()...)
}

func TestCatchesAWrongKey(t *testing.T) {
	s := newSet()
	protocol.Key(s.insert, identity)
	protocol.Key(s.contains, func(item string) string { return item[:1] })
	caught(t, s.typ, s.args()...)
}

func TestCatchesAdditionOfFloats(t *testing.T) {
	typ := protocol.NewType[float64]("float")
	add := protocol.Define(typ, "add", func(sum *float64, x float64) none { *sum += x; return none{} })
	add.Inverse(func(x float64, _ none) protocol.Call { return add.With(-x) })
	protocol.Commute(add, add)
	caught(t, typ, typetest.Args(add, rapid.SampledFrom([]float64{0.1, 0.2, 0.3})))
}

func TestCatchesAStateThatDependsOnTheOrder(t *testing.T) {
	typ := protocol.NewType[string]("log")
	write := protocol.Define(typ, "write", func(log *string, s string) none { *log += s; return none{} })
	cut := protocol.Define(typ, "cut", func(log *string, n int) none { *log = (*log)[:len(*log)-n]; return none{} }).InverseOnly()
	write.Inverse(func(s string, _ none) protocol.Call { return cut.With(len(s)) })
	protocol.Commute(write, write)
	caught(t, typ, typetest.Args(write, items))
}

func TestCatchesAnInverseThatUndoesAnothersWork(t *testing.T) {
	type tally struct{ sum, before int }
	typ := protocol.NewType[tally]("tally")
	protocol.Store(typ, func(s *tally) iter.Seq[int] { return slices.Values([]int{s.sum}) }, func(s *tally, sum int) { s.sum = sum })
	add := protocol.Define(typ, "add", func(s *tally, n int) none { s.before, s.sum = s.sum, s.sum+n; return none{} })
	back := protocol.Define(typ, "back", func(s *tally, _ none) none { s.sum = s.before; return none{} }).InverseOnly()
	add.Inverse(func(int, none) protocol.Call { return back.With(none{}) })
	protocol.Commute(add, add)
	caught(t, typ, typetest.Args(add, rapid.IntRange(1, 3)))
}

func TestCatchesATrimThatDropsWhatTheTablesRead(t *testing.T) {
	s := newSet()
	scan, args := s.scan()
	scan.Trim(func(batch) batch { return batch{} })
	caught(t, s.typ, s.args(args)...)
}

func mergingScan(to func(first, second batch) string) (*protocol.Type[members], []typetest.Option[members]) {
	s := newSet()
	scan, args := s.scan()
	scan.Trim(func(b batch) batch { return batch{To: b.To} })
	scan.Merge(func(_ string, first batch, from string, second batch) (batch, bool) {
		return batch{To: to(first, second)}, from == first.To
	})
	return s.typ, s.args(args)
}

func TestARightTrimAndMergePass(t *testing.T) {
	typ, args := mergingScan(func(_, second batch) string { return second.To })
	typetest.Check(t, typ, args...)
}

func TestCatchesAMergeThatForgetsABatch(t *testing.T) {
	typ, args := mergingScan(func(first, _ batch) string { return first.To })
	caught(t, typ, args...)
}

func TestCatchesAPanic(t *testing.T) {
	s := newSet()
	protocol.Define(s.typ, "second", func(m *members, _ none) string {
		if len(*m) == 0 {
			return ""
		}
		return m.sorted()[1]
	}).ReadOnly()
	caught(t, s.typ, s.args()...)
}

func TestCatchesATableThatChangesAResult(t *testing.T) {
	s := newSet()
	scan, args := s.scan()
	protocol.CommuteOut(scan, s.remove, func(_ string, b batch, _ string) bool { clear(b.Items); return false })
	caught(t, s.typ, s.args(args)...)
}

func TestCatchesAStoreThatIsNoSnapshot(t *testing.T) {
	s := newSet()
	s.store(func(m *members) iter.Seq[string] {
		return func(yield func(string) bool) { slices.Values(m.sorted())(yield) }
	})
	caught(t, s.typ, s.args()...)
}

func TestCatchesAStoreThatLosesAPart(t *testing.T) {
	s := newSet()
	s.store(func(m *members) iter.Seq[string] { return slices.Values(m.sorted()[:min(1, len(*m))]) })
	caught(t, s.typ, s.args()...)
}

func TestCatchesAnArgumentThatCannotBeStored(t *testing.T) {
	s := newSet()
	look := protocol.Define(s.typ, "look", func(*members, any) none { return none{} }).ReadOnly()
	caught(t, s.typ, s.args(typetest.Args(look, rapid.Just[any](int8(1))))...)
}

func TestCatchesTransientDataThatMissesAReject(t *testing.T) {
	s := newStock(false)
	caught(t, s.typ, s.args()...)
}

func TestCatchesResultsThatDifferOnlyInNil(t *testing.T) {
	s := newSet()
	late := protocol.Define(s.typ, "late", func(m *members, _ none) []string { return m.between("x", "z") }).ReadOnly()
	protocol.Commute(late, s.insert)
	caught(t, s.typ, s.args()...)
}

func TestCatchesAnOperationThatIsNotDeterministic(t *testing.T) {
	s, clock := newSet(), false
	protocol.Define(s.typ, "tick", func(*members, none) bool { clock = !clock; return clock }).ReadOnly()
	if got := failureOf(t, s.typ, s.args()...); !strings.Contains(got, "tick acts in two ways on one state") {
		t.Error(got)
	}
}

func TestCatchesPartsInNoFixedOrder(t *testing.T) {
	s, backward := newSet(), false
	s.store(func(m *members) iter.Seq[string] {
		parts := m.sorted()
		if backward = !backward; backward {
			slices.Reverse(parts)
		}
		return slices.Values(parts)
	})
	if got := failureOf(t, s.typ, s.args()...); !strings.Contains(got, "Store must give its parts in a fixed order") {
		t.Error(got)
	}
}

func TestCatchesSpansThatHideAConflict(t *testing.T) {
	s := newSet()
	places := protocol.Order(s.typ, strings.Compare)
	protocol.Cover(places, s.insert, func(item string) []protocol.Span[string] { return []protocol.Span[string]{protocol.At(item)} })
	protocol.Cover(places, s.contains, func(string) []protocol.Span[string] { return []protocol.Span[string]{protocol.At("z")} })
	caught(t, s.typ, s.args()...)
}

// patientStock has a request that waits until there are extra more than it needs.
func patientStock(extra int) (*protocol.Type[int], []typetest.Option[int]) {
	s := newStock(true)
	free := s.data.Gauge(func(free *int) uint64 { return uint64(*free) })
	order := protocol.Choose(s.data, "order", func(have, _ *int, n int) protocol.Choice[bool] {
		if *have < n {
			return protocol.Await[bool]().Until(free, uint64(n+extra))
		}
		return protocol.Grant(s.take, n)
	})
	return s.typ, append(s.args(), typetest.RequestArgs(order, rapid.IntRange(1, 2)))
}

func TestARightLevelPasses(t *testing.T) {
	typ, args := patientStock(0)
	typetest.Check(t, typ, args...)
}

func TestCatchesARequestThatSleepsPastItsLevel(t *testing.T) {
	typ, args := patientStock(1)
	caught(t, typ, args...)
}

func TestCatchesAPointerHeldTwice(t *testing.T) {
	type ledger struct{ First, Last *int }
	typ := protocol.NewType[ledger]("ledger")
	set := protocol.Define(typ, "set", func(l *ledger, open bool) (was bool) {
		if was, *l = l.First != nil, (ledger{}); open {
			l.First = new(int)
			l.Last = l.First
		}
		return was
	})
	set.Inverse(func(_, was bool) protocol.Call { return set.With(was) })
	caught(t, typ, typetest.Args(set, rapid.Bool()))
}
