package oracle

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

func subjects() []subject {
	return []subject{
		accounts(), stacks(), counters(), sets(), orderedMaps(), bools(), reals(), queues(), workQueues(), flights(), files(), relations(),
		values(), compoundMaps(), timers(),
	}
}

// adding is the model of an addition that must stay within floor and the highest int64.
func adding(delta, floor int64, tooLow error) func(int64) (int64, any) {
	return func(s int64) (int64, any) {
		switch sum := new(big.Int).Add(big.NewInt(s), big.NewInt(delta)); {
		case sum.Cmp(big.NewInt(floor)) < 0:
			return s, tooLow
		case !sum.IsInt64():
			return s, objects.ErrOverflow
		}
		return s + delta, nil
	}
}

func accounts() subject {
	kind := objects.Accounts("account")
	read := func(id string) step {
		return reading("balance", func(tx *actors.Tx) (any, error) { return kind.Ref(id).Balance(tx) }, func(s int64) any { return s })
	}
	return subject{kind, func(r *rand.Rand, id string) step {
		a, n := kind.Ref(id), r.Int64N(10)
		if id == "b" {
			n *= math.MaxInt64 / 16
		}
		deposit := writing(fmt.Sprint("deposit ", n),
			func(tx *actors.Tx) (any, error) { return refused(a.Deposit(tx, n), objects.ErrOverflow) }, adding(n, 0, nil))
		withdraw := writing(fmt.Sprint("withdraw ", n),
			func(tx *actors.Tx) (any, error) { return refused(a.Withdraw(tx, n), objects.ErrInsufficient) }, adding(-n, 0, objects.ErrInsufficient))
		return oneOf(r, deposit, deposit, withdraw, withdraw, withdraw, read(id))
	}, read}
}

func counters() subject {
	kind := objects.Counters("counter")
	read := func(id string) step {
		return reading("value", func(tx *actors.Tx) (any, error) { return kind.Ref(id).Value(tx) }, func(s int64) any { return s })
	}
	return subject{kind, func(r *rand.Rand, id string) step {
		n := r.Int64N(9) - 4
		if id == "b" {
			n = oneOf(r, n, n*(math.MaxInt64/5), math.MinInt64, math.MaxInt64)
		}
		add := writing(fmt.Sprint("add ", n),
			func(tx *actors.Tx) (any, error) { return refused(kind.Ref(id).Add(tx, n), objects.ErrOverflow) }, adding(n, math.MinInt64, objects.ErrOverflow))
		next := writing("next", func(tx *actors.Tx) (any, error) {
			n, err := kind.Ref(id).Next(tx)
			if err != nil {
				return refused(err, objects.ErrOverflow)
			}
			return n, nil
		}, func(s int64) (int64, any) {
			if s == math.MaxInt64 {
				return s, objects.ErrOverflow
			}
			return s + 1, s + 1
		})
		return oneOf(r, add, add, add, add, next, read(id))
	}, read}
}

func bools() subject {
	kind := objects.Bools("bool")
	read := func(id string) step {
		return reading("value", func(tx *actors.Tx) (any, error) { return kind.Ref(id).Value(tx) }, func(s bool) any { return s })
	}
	return subject{kind, func(r *rand.Rand, id string) step {
		b, x := kind.Ref(id), r.IntN(2) == 0
		op := func(name string, real func(*actors.Tx) error, model func(bool) bool) step {
			return writing(fmt.Sprint(name, " ", x), func(tx *actors.Tx) (any, error) { return nil, real(tx) }, func(s bool) (bool, any) { return model(s), nil })
		}
		return oneOf(r, read(id), read(id),
			op("and", func(tx *actors.Tx) error { return b.And(tx, x) }, func(s bool) bool { return s && x }),
			op("or", func(tx *actors.Tx) error { return b.Or(tx, x) }, func(s bool) bool { return s || x }),
			op("xor", func(tx *actors.Tx) error { return b.Xor(tx, x) }, func(s bool) bool { return s != x }),
			op("set", func(tx *actors.Tx) error { return b.Set(tx, x) }, func(bool) bool { return x }),
			op("not, ignoring", func(tx *actors.Tx) error { return b.Not(tx) }, func(s bool) bool { return !s }))
	}, read}
}

func reals() subject {
	kind := objects.Reals("real")
	read := func(id string) step {
		return reading("value", func(tx *actors.Tx) (any, error) { return kind.Ref(id).Value(tx) }, func(s big.Rat) any { return &s })
	}
	return subject{kind, func(r *rand.Rand, id string) step {
		n, x := kind.Ref(id), big.NewRat(r.Int64N(7)-3, 1+r.Int64N(3))
		op := func(name string, real func(*actors.Tx) error, model func(z, s, x *big.Rat) *big.Rat) step {
			return writing(fmt.Sprint(name, " ", x), func(tx *actors.Tx) (any, error) { return nil, real(tx) },
				func(s big.Rat) (big.Rat, any) { return *model(new(big.Rat), &s, x), nil })
		}
		add := op("add", func(tx *actors.Tx) error { return n.Add(tx, x) }, (*big.Rat).Add)
		multiply := op("multiply", func(tx *actors.Tx) error { return n.Multiply(tx, x) }, (*big.Rat).Mul)
		set := op("set", func(tx *actors.Tx) error { return n.Set(tx, x) }, func(z, _, x *big.Rat) *big.Rat { return z.Set(x) })
		return oneOf(r, add, add, multiply, multiply, set, read(id))
	}, read}
}

func stacks() subject {
	kind := objects.Stacks[int]("stack")
	return subject{kind, func(r *rand.Rand, id string) step {
		st, x := kind.Ref(id), r.IntN(2)
		push := writing(fmt.Sprint("push ", x), func(tx *actors.Tx) (any, error) { return nil, st.Push(tx, x) },
			func(s []int) ([]int, any) { return append([]int{x}, s...), nil })
		pop := writing("pop", func(tx *actors.Tx) (any, error) { return maybe(st.Pop(tx)) }, func(s []int) ([]int, any) {
			if len(s) == 0 {
				return s, nil
			}
			return s[1:], s[0]
		})
		empty := reading("empty", func(tx *actors.Tx) (any, error) { return st.Empty(tx) }, func(s []int) any { return len(s) == 0 })
		clearAll := writing("clear", func(tx *actors.Tx) (any, error) { return nil, st.Clear(tx) }, func([]int) ([]int, any) { return nil, nil })
		return oneOf(r, push, push, push, push, pop, pop, empty, empty, clearAll)
	}, func(id string) step {
		return draining("pop all", func(tx *actors.Tx) (any, error) { return drain(tx, kind.Ref(id).Pop) }, func(s []int) any { return s })
	}}
}

func drain(tx *actors.Tx, take func(protocol.Tx) (int, bool, error)) ([]int, error) {
	var items []int
	for {
		item, ok, err := take(tx)
		if !ok {
			return items, err
		}
		items = append(items, item)
	}
}
