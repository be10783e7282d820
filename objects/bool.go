package objects

import "github.com/commute/commute/protocol"

type flag bool

type boolOps struct {
	t     *protocol.Type[flag]
	not   *protocol.Op[flag, none, none]
	setTo *protocol.Op[flag, bool, bool]
	read  *protocol.Op[flag, none, bool]
}

func defineBool() boolOps {
	t := protocol.NewType[flag]("bool")

	not := protocol.Define(t, "not", func(f *flag, _ none) none {
		*f = !*f
		return none{}
	}).Short()
	setTo := protocol.Define(t, "setto", func(f *flag, to bool) (old bool) {
		old, *f = bool(*f), flag(to)
		return old
	}).Short()
	read := protocol.Define(t, "read", func(f *flag, _ none) bool { return bool(*f) }).Short().ReadOnly()

	not.Inverse(func(none, none) protocol.Call { return not.With(none{}) })
	setTo.Inverse(func(to, old bool) protocol.Call { return unless(to == old, setTo.With(old)) })

	protocol.Commute(not, not)
	protocol.Commute(read, read)

	protocol.Deduce(read, read, func(_ none, is bool, _ none) (bool, bool) { return is, true })
	protocol.Deduce(read, setTo, func(_ none, is, to bool) (bool, bool) { return is, is == to })
	protocol.Deduce(setTo, read, func(to, old bool, _ none) (bool, bool) { return old, to == old })
	protocol.Deduce(setTo, setTo, func(to, old, next bool) (bool, bool) { return old, to == old && next == old })
	return boolOps{t, not, setTo, read}
}

// BoolKind is a kind of booleans.
type BoolKind struct {
	kind[flag]
	ops boolOps
}

// Bools makes a kind of booleans. Negations do not wait for each other, nor do
// reads and the assignments that change nothing.
func Bools(name string) BoolKind {
	ops := defineBool()
	return BoolKind{ops.t.Kind(name), ops}
}

// Ref refers to the boolean with that id, which starts false.
func (k BoolKind) Ref(id string) Bool { return Bool{k.kind.Ref(id), k.ops} }

// Bool refers to one boolean.
type Bool struct {
	ref protocol.Ref[flag]
	ops boolOps
}

// And sets the value to value && with.
func (b Bool) And(tx protocol.Tx, with bool) error {
	if with {
		return b.ref.Writable(tx)
	}
	return b.Set(tx, false)
}

// Or sets the value to value || with.
func (b Bool) Or(tx protocol.Tx, with bool) error {
	if with {
		return b.Set(tx, true)
	}
	return b.ref.Writable(tx)
}

// Xor sets the value to value != with.
func (b Bool) Xor(tx protocol.Tx, with bool) error {
	if with {
		return b.Not(tx)
	}
	return b.ref.Writable(tx)
}

// Not negates the value.
func (b Bool) Not(tx protocol.Tx) error {
	_, err := b.ops.not.Do(tx, b.ref, none{})
	return err
}

// Set assigns the value.
func (b Bool) Set(tx protocol.Tx, to bool) error {
	_, err := b.ops.setTo.Do(tx, b.ref, to)
	return err
}

// Value returns the value.
func (b Bool) Value(tx protocol.Tx) (bool, error) { return b.ops.read.Do(tx, b.ref, none{}) }
