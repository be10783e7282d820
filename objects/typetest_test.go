package objects

import (
	"maps"
	"math"
	"math/big"
	"os"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/protocol"
	"github.com/commute/commute/protocol/typetest"
)

// checkType runs typetest on a type. reasons says, for each pair "a b" that
// always commutes, why it is not declared. The type's table in the docs must be
// current: set COMMUTE_REWRITE to write it.
func checkType[S any](t *testing.T, typ *protocol.Type[S], reasons map[string]string, options ...typetest.Option[S]) {
	t.Helper()
	unused := maps.Clone(reasons)
	for _, p := range typetest.Check(t, typ, options...).Missed {
		key, reversed := p.A+" "+p.B, p.B+" "+p.A
		if reasons[key] == "" && reasons[reversed] == "" {
			t.Errorf("the pair %q always commuted: declare it, or give the reason", key)
		}
		delete(unused, key)
		delete(unused, reversed)
	}
	for key := range unused {
		t.Errorf("the pair %q needs no reason: it is declared, or it conflicts", key)
	}
	checkDocumented(t, typ)
}

func checkDocumented[S any](t *testing.T, typ *protocol.Type[S]) {
	t.Helper()
	const path, end = "../docs/types.md", "<!-- end -->"
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	begin := "<!-- table " + adt.DefinitionOf[adt.Type](typ).Name + " -->"
	before, rest, _ := strings.Cut(string(page), begin)
	have, after, found := strings.Cut(rest, end)
	switch want := "\n\n" + typetest.Table(typ) + "\n"; {
	case !found || strings.Contains(have, "<!--"):
		t.Errorf("%s lacks %s, followed by %s", path, begin, end)
	case have == want:
	case os.Getenv("COMMUTE_REWRITE") == "":
		t.Errorf("%s is out of date at %s: set COMMUTE_REWRITE=1 to write%s", path, begin, want)
	default:
		if err := os.WriteFile(path, []byte(before+begin+want+end+after), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func TestQuantitiesPassTypetest(t *testing.T) {
	sizes := rapid.SampledFrom([]uint64{1, 2, 3, 5, math.MaxInt64 - 2, math.MaxInt64, 1 << 63})
	adjustments := rapid.Custom(func(t *rapid.T) adjustment {
		return adjustment{Down: rapid.Bool().Draw(t, "down"), Size: sizes.Draw(t, "size")}
	})
	for _, ops := range []quantityOps{Accounts("a").ops, Counters("c").ops} {
		checkType(t, ops.t, nil, typetest.RequestArgs(ops.change, adjustments))
	}
}

func TestBoolPassesTypetest(t *testing.T) {
	ops := defineBool()
	checkType(t, ops.t, nil, typetest.Args(ops.setTo, rapid.Bool()))
}

func TestRealPassesTypetest(t *testing.T) {
	ops := defineReal()
	amounts := []*big.Rat{big.NewRat(1, 1), big.NewRat(2, 1), big.NewRat(1, 2), big.NewRat(1, 3)}
	// The public Multiply never passes on 0 or 1.
	factors := rapid.SampledFrom([]*big.Rat{big.NewRat(-1, 1), big.NewRat(2, 1), big.NewRat(1, 2), big.NewRat(3, 1)})
	checkType(t, ops.t, nil,
		typetest.Args(ops.add, rapid.SampledFrom(amounts)),
		typetest.Args(ops.sub, rapid.SampledFrom(amounts)),
		typetest.Args(ops.multiply, factors),
		typetest.Args(ops.divide, factors),
		typetest.Args(ops.setTo, rapid.SampledFrom(append([]*big.Rat{new(big.Rat), big.NewRat(-1, 1)}, amounts...))))
}

func TestStackPassesTypetest(t *testing.T) {
	ops := defineStack(itemTypeOf[string]())
	items := rapid.Map(rapid.SampledFrom([]string{"a", "b", "c"}), func(s string) raw {
		item, _ := pack(protocol.Ref[none]{}, s) // every string is storable
		return item
	})
	checkType(t, ops.t, nil, typetest.Args(ops.push, items))
}
