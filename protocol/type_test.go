package protocol_test

import (
	"fmt"
	"iter"
	"strings"
	"testing"

	"github.com/commute/commute/protocol"
)

type intType = protocol.Type[int]

func define(t *intType, name string) *protocol.Op[int, int, int] {
	return protocol.Define(t, name, func(s *int, _ int) int { return *s })
}

func reader(t *intType, name string) *protocol.Op[int, int, int] { return define(t, name).ReadOnly() }

func keep(t *intType) *protocol.Transient[int, int, int] {
	return protocol.Keep(t, func(*int) int { return 0 }, func(_, _ *int) {})
}

func TestDefinitionMistakes(t *testing.T) {
	twice := func(declare func(*protocol.Op[int, int, int])) func(*intType) {
		return func(t *intType) { a := reader(t, "a"); declare(a); declare(a) }
	}
	type op = *protocol.Op[int, int, int]
	for want, mistake := range map[string]func(*intType){
		"has an empty name":        func(t *intType) { reader(t, "") },
		"two operations are named": func(t *intType) { reader(t, "a"); reader(t, "a") },
		"neither an inverse":       func(t *intType) { define(t, "a") },
		"just one of":              func(t *intType) { reader(t, "a").InverseOnly() },
		"cannot be deferred":       func(t *intType) { reader(t, "a").Deferred() },
		"cannot be merged":         func(t *intType) { define(t, "a").InverseOnly().Merge(nil) },
		"the argument of":          func(t *intType) { protocol.Define(t, "a", func(*int, func()) int { return 0 }) },
		"the result of":            func(t *intType) { protocol.Define(t, "a", func(*int, int) error { return nil }) },
		"its parts":                func(t *intType) { protocol.Store(t, func(*int) iter.Seq[chan int] { return nil }, nil) },
		"of different types":       func(t *intType) { protocol.Commute(reader(t, "a"), reader(protocol.NewType[int]("u"), "b")) },
		"Keep is called twice":     func(t *intType) { keep(t); keep(t) },
		"data of another type":     func(t *intType) { protocol.Track(keep(protocol.NewType[int]("u")), reader(t, "a"), nil) },
		"from a nil function":      func(t *intType) { t.Bind(protocol.Bind[int, string](nil, nil)) },
		"Bind is called after":     func(t *intType) { reader(t, "a"); t.Bind() },
		"CommuteIn of":             twice(func(a op) { protocol.CommuteIn(a, a, nil) }),
		"CommuteOut of":            twice(func(a op) { protocol.CommuteOut(a, a, nil) }),
		"Deduce of":                twice(func(a op) { protocol.Deduce(a, a, nil) }),
		"never equals": func(t *intType) {
			protocol.Key(reader(t, "a"), func(int) int { return 0 })
			protocol.Key(reader(t, "b"), func(int) string { return "" })
		},
	} {
		typ := protocol.NewType[int]("t")
		mistake(typ)
		wantError(t, typ.Check(), want)
	}
	wantError(t, protocol.NewType[int]("").Check(), "its name is empty")
	wantError(t, protocol.NewType[chan int]("t").Check(), "needs protocol.Store")
}

func wantError(t *testing.T, got any, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(got), want) {
		t.Errorf("got %v, want an error with %q", got, want)
	}
}

func TestClosedDefinitionCannotChange(t *testing.T) {
	typ := protocol.NewType[int]("t")
	typ.Kind("k")
	defer func() { wantError(t, recover(), "changed after its Kind") }()
	reader(typ, "late")
}
