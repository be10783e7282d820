package protocol

import (
	"reflect"

	"github.com/commute/commute/internal/codec"
)

// Binding lets a generic container be defined once, with no type parameters.
//
// Go compiles a generic definition again for each type argument, which for a container
// takes seconds. So define it over a stand-in, such as Value[any], and bind that to what
// the user's type argument would have made of it. The journal is then the same either
// way, and only a thin layer of public methods is generic.
type Binding struct{ proxy codec.Proxy }

// Bind says that each P in a type's parts, arguments and results is stored as a T, and
// is read back as one. P must be storable and hold no pointer, slice or map, and from
// must undo to. If a T turns out not to be storable, the commit fails.
//
//	t.Bind(protocol.Bind(protocol.Retype[Row, any], protocol.Retype[any, Row]))
func Bind[P, T any](to func(P) T, from func(T) P) Binding {
	if to == nil || from == nil {
		return Binding{}
	}
	return Binding{codec.NewProxy(to, from)}
}

// BindTolerant is [Bind] for a T that an edit may leave unreadable, such as a key that no
// longer fits. While an object loads, unreadable makes the P of such a T, from its bytes.
// So a key that was added and then deleted does no harm, wherever the checkpoint is.
// [Type.Loaded] must fail if one is left.
func BindTolerant[P, T any](to func(P) T, from func(T) P, unreadable func(raw []byte, why error) P) Binding {
	b := Bind(to, from)
	if unreadable == nil {
		return Binding{}
	}
	b.proxy.Unreadable = func(p any, raw []byte, why error) { *p.(*P) = unreadable(raw, why) }
	return b
}

// Bind applies bindings to the type. It must come before [Define] and [Store].
func (t *Type[S]) Bind(bindings ...Binding) {
	t.mustBeOpen()
	if len(t.def.Ops) > 0 || t.def.Part != nil {
		t.mistake("Bind is called after Define or Store")
	}
	for _, b := range bindings {
		if b.proxy.Stored == nil {
			t.mistake("a binding is zero, or was made from a nil function")
			continue
		}
		if err := b.proxy.Stored.Err; err != nil {
			t.mistake("%w", err)
		}
		t.proxies, t.def.Bound = append(t.proxies, b.proxy), append(t.def.Bound, b.proxy.Stored.Type)
	}
}

func codecOf[T, S any](t *Type[S]) *codec.Codec { return codec.With(t.proxies, reflect.TypeFor[T]()) }

// Retype makes a Value[U] with the encoding of v, to or from a stand-in. It checks nothing.
func Retype[U, T any](v Value[T]) Value[U] { return Value[U]{codec.Retype[U](v.frozen)} }

// RetypeItem is [Retype] for an item, which keeps its identity.
func RetypeItem[U, T any](i Item[T]) Item[U] { return Item[U]{codec.RetypeItem[U](i.identified)} }
