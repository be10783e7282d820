// Package adttest drives the built-in types through a monitor on one goroutine,
// for the tests of monitor and objects.
package adttest

import (
	"math/big"
	"strconv"
	"strings"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

var (
	stacks   = objects.Stacks[string]("stack")
	sets     = objects.Sets[string]("set")
	bools    = objects.Bools("bool")
	reals    = objects.Reals("real")
	accounts = objects.Accounts("account")
	counters = objects.Counters("counter")
)

// Type returns the built-in type of that name. Containers hold strings.
func Type(name string) *adt.Type {
	kinds := map[string]adt.AnyKind{"stack": stacks, "set": sets, "bool": bools, "real": reals, "account": accounts, "counter": counters}
	return must(adt.KindOf(kinds[name])).Type
}

// Capture returns the private call that fn makes, without running it.
func Capture(fn func(protocol.Tx)) adt.Call {
	var r recorder
	fn(adt.NewTxHandle(&r))
	return r.call
}

// recorder keeps the call of a public operation that makes just one.
type recorder struct {
	adt.ExclusiveSession
	call adt.Call
}

func (r *recorder) Together(fn func(adt.ExclusiveSession) error) error { return fn(r) }

func (*recorder) Mark() adt.Mark { return adt.Mark{} }

func (r *recorder) Invoke(_ *adt.Kind, _ string, call adt.Call, _ adt.Mode) (any, error) {
	if !call.Null() {
		r.call = call
	}
	return nil, nil
}

// Call returns the private call behind a public one, such as "push a".
func Call(t *adt.Type, public string) adt.Call {
	method, arg, _ := strings.Cut(public, " ")
	whole := func() int64 { return must(strconv.ParseInt(arg, 10, 64)) }
	number, _ := new(big.Rat).SetString(arg)
	yes := arg == "true"
	stack, set, flag := stacks.Ref("x"), sets.Ref("x"), bools.Ref("x")
	rat, account, counter := reals.Ref("x"), accounts.Ref("x"), counters.Ref("x")
	type tx = protocol.Tx
	fn := map[string]func(tx){
		"stack push":       func(tx tx) { _ = stack.Push(tx, arg) },
		"stack pop":        func(tx tx) { _, _, _ = stack.Pop(tx) },
		"stack empty":      func(tx tx) { _, _ = stack.Empty(tx) },
		"stack clear":      func(tx tx) { _ = stack.Clear(tx) },
		"set insert":       func(tx tx) { _, _ = set.Insert(tx, arg) },
		"set delete":       func(tx tx) { _, _ = set.Delete(tx, arg) },
		"set contains":     func(tx tx) { _, _ = set.Contains(tx, arg) },
		"set len":          func(tx tx) { _, _ = set.Len(tx) },
		"bool and":         func(tx tx) { _ = flag.And(tx, yes) },
		"bool or":          func(tx tx) { _ = flag.Or(tx, yes) },
		"bool xor":         func(tx tx) { _ = flag.Xor(tx, yes) },
		"bool set":         func(tx tx) { _ = flag.Set(tx, yes) },
		"bool not":         func(tx tx) { _ = flag.Not(tx) },
		"bool value":       func(tx tx) { _, _ = flag.Value(tx) },
		"real add":         func(tx tx) { _ = rat.Add(tx, number) },
		"real multiply":    func(tx tx) { _ = rat.Multiply(tx, number) },
		"real set":         func(tx tx) { _ = rat.Set(tx, number) },
		"real value":       func(tx tx) { _, _ = rat.Value(tx) },
		"account deposit":  func(tx tx) { _ = account.Deposit(tx, whole()) },
		"account withdraw": func(tx tx) { _ = account.Withdraw(tx, whole()) },
		"account balance":  func(tx tx) { _, _ = account.Balance(tx) },
		"counter add":      func(tx tx) { _ = counter.Add(tx, whole()) },
		"counter value":    func(tx tx) { _, _ = counter.Value(tx) },
	}[t.Name+" "+method]
	if fn == nil {
		panic("adttest: a " + t.Name + " has no method " + method)
	}
	return Capture(fn)
}

// Private is Call, with a request turned into what it chooses when alone.
func Private(t *adt.Type, public string) adt.Call {
	call := Call(t, public)
	if !call.Null() && call.Op.Choose != nil {
		return call.Op.Choose(t.Transient.Start(t.New()), t.Transient.NewClaim(), call.In).Call
	}
	return call
}

// State returns the state after some public calls, separated by commas.
func State(t *adt.Type, publics string) any {
	state := t.New()
	for public := range strings.SplitSeq(publics, ", ") {
		if public != "" {
			Private(t, public).Apply(state)
		}
	}
	return state
}

// Copy saves a state and restores it.
func Copy(t *adt.Type, state any) any {
	restored := t.New()
	for part, err := range t.Save(state) {
		must(part, err)
		must(part, t.Restore(restored, part, nil))
	}
	return restored
}

// Image is equal for equal states.
func Image(t *adt.Type, state any) (image string) {
	for part, err := range t.Save(state) {
		image += string(must(part, err))
	}
	return image
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
