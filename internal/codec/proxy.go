package codec

import "reflect"

// Proxy says that values of Type are stored as those of another type.
type Proxy struct {
	Type   reflect.Type
	Stored *Codec
	// To and From each take a pointer to a value of Type, and one to a value of the stored type.
	To, From func(proxy, stored any)
	// Unreadable, if set, makes the proxy of a value that does not decode, during recovery.
	Unreadable func(proxy any, raw []byte, why error)
}

// NewProxy makes a proxy P for a stored T.
func NewProxy[P, T any](to func(P) T, from func(T) P) Proxy {
	return Proxy{
		Type: reflect.TypeFor[P](), Stored: For[T](),
		To:   func(p, t any) { *t.(*T) = to(*p.(*P)) },
		From: func(p, t any) { *p.(*P) = from(*t.(*T)) },
	}
}

// With returns a codec of t that stores each proxy inside it as what that stands for.
func With(proxies []Proxy, t reflect.Type) *Codec {
	if proxies == nil {
		return of(t)
	}
	return builder{map[reflect.Type]*Codec{}, proxies}.of(t)
}

func (e *encoder) proxied(p *Proxy, v reflect.Value) error {
	stored := p.Stored.borrow()
	defer p.Stored.giveBack(stored)
	p.To(v.Addr().Interface(), stored.Addr().Interface())
	return e.value(p.Stored, *stored)
}

func (d *decoder) proxied(p *Proxy, v reflect.Value) error {
	start, stored := d.at, reflect.New(p.Stored.Type)
	err := d.value(p.Stored, stored.Elem())
	if err != nil && d.recovering && p.Unreadable != nil {
		d.at = start
		p.Unreadable(v.Addr().Interface(), d.item(), err)
		return nil
	}
	p.From(v.Addr().Interface(), stored.Interface())
	return err
}

// Retype gives a Frozen another element type. Its encoding stays.
func Retype[U, T any](f Frozen[T]) Frozen[U] { return Frozen[U](f) }

// RetypeItem is Retype for an Item, whose identity stays too.
func RetypeItem[U, T any](i Item[T]) Item[U] { return Item[U]{Frozen[U](i.Frozen), i.identity} }
