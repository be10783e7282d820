package objects

import (
	"fmt"
	"iter"
	"math/big"

	"github.com/commute/commute/protocol"
)

// number is exact because floats neither commute nor invert.
type number struct{ value big.Rat }

func (n *number) add(amount *big.Rat) none {
	n.value.Add(&n.value, amount)
	return none{}
}

func (n *number) sub(amount *big.Rat) none {
	n.value.Sub(&n.value, amount)
	return none{}
}

func (n *number) multiply(by *big.Rat) (zero bool) { return n.value.Mul(&n.value, by).Sign() == 0 }
func (n *number) divide(by *big.Rat) (zero bool)   { return n.value.Quo(&n.value, by).Sign() == 0 }
func (n *number) read(none) *big.Rat               { return new(big.Rat).Set(&n.value) }

func (n *number) setTo(to *big.Rat) (old *big.Rat) {
	old = n.read(none{})
	n.value.Set(to)
	return old
}

func (n *number) parts() iter.Seq[*big.Rat] {
	value := n.read(none{})
	return func(yield func(*big.Rat) bool) { _ = value.Sign() == 0 || yield(value) }
}

type realOps struct {
	t                *protocol.Type[number]
	add, sub         *protocol.Op[number, *big.Rat, none]
	multiply, divide *protocol.Op[number, *big.Rat, bool]
	setTo            *protocol.Op[number, *big.Rat, *big.Rat]
	read             *protocol.Op[number, none, *big.Rat]
}

// No operation is short, since a rational can grow to any length.
func defineReal() realOps {
	t := protocol.NewType[number]("real")
	protocol.Store(t, (*number).parts, func(n *number, value *big.Rat) { n.value.Set(value) })

	add := protocol.Define(t, "add", (*number).add)
	sub := protocol.Define(t, "sub", (*number).sub)
	multiply := protocol.Define(t, "multiply", (*number).multiply)
	divide := protocol.Define(t, "divide", (*number).divide)
	setTo := protocol.Define(t, "setto", (*number).setTo)
	read := protocol.Define(t, "read", (*number).read).ReadOnly()

	equal := func(a, b *big.Rat) bool { return a.Cmp(b) == 0 }
	add.Inverse(func(amount *big.Rat, _ none) protocol.Call { return sub.With(amount) })
	sub.Inverse(func(amount *big.Rat, _ none) protocol.Call { return add.With(amount) })
	multiply.Inverse(func(by *big.Rat, zero bool) protocol.Call { return unless(zero, divide.With(by)) })
	divide.Inverse(func(by *big.Rat, zero bool) protocol.Call { return unless(zero, multiply.With(by)) })
	setTo.Inverse(func(to, old *big.Rat) protocol.Call { return unless(equal(to, old), setTo.With(old)) })

	protocol.Commute(add, add)
	protocol.Commute(add, sub)
	protocol.Commute(sub, sub)
	protocol.Commute(multiply, multiply)
	protocol.Commute(multiply, divide)
	protocol.Commute(divide, divide)
	protocol.Commute(read, read)

	ops := realOps{t, add, sub, multiply, divide, setTo, read}
	deduceFromValue(ops, read, func(_ none, value *big.Rat) *big.Rat { return value })
	deduceFromValue(ops, setTo, func(to, old *big.Rat) *big.Rat {
		if equal(to, old) {
			return old
		}
		return nil
	})
	for _, scale := range []*protocol.Op[number, *big.Rat, bool]{multiply, divide} {
		deduceFromValue(ops, scale, func(_ *big.Rat, zero bool) *big.Rat {
			if zero {
				return new(big.Rat)
			}
			return nil
		})
	}
	return ops
}

// deduceFromValue declares all that follows when source has changed nothing and
// shown the value. shown returns nil when it has not.
func deduceFromValue[In, Out any](ops realOps, source *protocol.Op[number, In, Out], shown func(In, Out) *big.Rat) {
	protocol.Deduce(source, ops.read, func(in In, out Out, _ none) (*big.Rat, bool) {
		value := shown(in, out)
		return value, value != nil
	})
	protocol.Deduce(source, ops.setTo, func(in In, out Out, to *big.Rat) (*big.Rat, bool) {
		value := shown(in, out)
		return value, value != nil && value.Cmp(to) == 0
	})
	staysZero := func(in In, out Out, _ *big.Rat) (bool, bool) {
		value := shown(in, out)
		return true, value != nil && value.Sign() == 0
	}
	protocol.Deduce(source, ops.multiply, staysZero)
	protocol.Deduce(source, ops.divide, staysZero)
}

// RealKind is a kind of exact rational numbers.
type RealKind struct {
	kind[number]
	ops realOps
}

// Reals makes a kind of exact rational numbers. Additions do not wait for each
// other, and neither do multiplications.
func Reals(name string) RealKind {
	ops := defineReal()
	return RealKind{ops.t.Kind(name), ops}
}

// Ref refers to the number with that id, which starts at zero.
func (k RealKind) Ref(id string) Real { return Real{k.kind.Ref(id), k.ops} }

// Real refers to one number.
type Real struct {
	ref protocol.Ref[number]
	ops realOps
}

// Add adds amount, which may be negative.
func (r Real) Add(tx protocol.Tx, amount *big.Rat) (err error) {
	switch {
	case amount == nil:
		return r.nilNumber("add")
	case amount.Sign() > 0:
		_, err = r.ops.add.Do(tx, r.ref, amount)
	case amount.Sign() < 0:
		_, err = r.ops.sub.Do(tx, r.ref, new(big.Rat).Neg(amount))
	default:
		return r.ref.Writable(tx)
	}
	return err
}

// Multiply multiplies the value by factor.
func (r Real) Multiply(tx protocol.Tx, factor *big.Rat) (err error) {
	one := big.NewRat(1, 1)
	switch {
	case factor == nil:
		return r.nilNumber("multiply by")
	case factor.Sign() == 0:
		return r.Set(tx, factor)
	case factor.Cmp(one) == 0:
		return r.ref.Writable(tx)
	case new(big.Rat).Abs(factor).Cmp(one) >= 0:
		_, err = r.ops.multiply.Do(tx, r.ref, factor)
	default:
		_, err = r.ops.divide.Do(tx, r.ref, new(big.Rat).Inv(factor))
	}
	return err
}

// Set assigns the value.
func (r Real) Set(tx protocol.Tx, to *big.Rat) error {
	if to == nil {
		return r.nilNumber("set to")
	}
	_, err := r.ops.setTo.Do(tx, r.ref, to)
	return err
}

// Value returns the value.
func (r Real) Value(tx protocol.Tx) (*big.Rat, error) { return r.ops.read.Do(tx, r.ref, none{}) }

func (r Real) nilNumber(verb string) error {
	return fmt.Errorf("commute: %v: cannot %s a nil number", r.ref, verb)
}
