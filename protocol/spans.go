package protocol

import (
	"slices"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/codec"
)

// Span is the places from From to To, both included.
type Span[P any] struct {
	From, To P
	// NoFrom and NoTo make it endless in that direction.
	NoFrom, NoTo bool
}

// At is the span of a single place.
func At[P any](place P) Span[P] { return Span[P]{From: place, To: place} }

// Places is an ordered set of places P, such as keys or offsets, that the
// operations of a type touch. It does for ranges what [Key] does for single keys:
// the monitor compares two operations that both have a [Cover] only if their
// spans meet. So the tables must let any two commute whose spans do not.
//
// Where both have a Key, the keys decide and the spans are not used.
type Places[S, P any] struct {
	t       *Type[S]
	compare func(a, b P) int
}

// Order gives a type its places. compare is as in [slices.SortFunc].
func Order[S, P any](t *Type[S], compare func(a, b P) int) *Places[S, P] {
	t.mustBeOpen()
	if t.def.Compare != nil {
		t.mistake("Order is called twice")
	}
	t.def.Compare = func(a, b any) int { return compare(*a.(*P), *b.(*P)) }
	return &Places[S, P]{t, compare}
}

// Cover gives the spans that an operation may touch, from its argument.
func Cover[S, P, In, Out any](places *Places[S, P], op *Op[S, In, Out], spans func(In) []Span[P]) {
	places.own(op.t, op.def)
	op.edit().Cover = func(in any) []adt.Span { return places.erase(spans(codec.As[In](in))) }
}

// CoverOut narrows an operation's [Cover] once it has executed, given its result
// as [Op.Trim] and [Op.Merge] leave it.
func CoverOut[S, P, In, Out any](places *Places[S, P], op *Op[S, In, Out], spans func(In, Out) []Span[P]) {
	places.own(op.t, op.def)
	op.edit().CoverOut = func(in, out any) []adt.Span { return places.erase(spans(codec.As[In](in), codec.As[Out](out))) }
}

// CoverRequest is for a request that chooses from the state itself. It gives the spans outside
// which no write can matter to it. Once later operations have passed the request a few times,
// the writes in those spans queue behind it, so that it cannot starve.
func CoverRequest[S, P, In, Out any](places *Places[S, P], request *Request[S, In, Out], spans func(In) []Span[P]) {
	Cover(places, (*Op[S, In, Out])(request), spans)
}

// UntilWritten is [Choice.Until] for a [Grant] that rests on what is in a span. If it has to wait,
// the request is asked again when a write whose [Cover] meets the span is released.
func UntilWritten[S, P, Out any](c Choice[Out], places *Places[S, P], span Span[P]) Choice[Out] {
	c.choice.Written = append(slices.Clip(c.choice.Written), places.erase([]Span[P]{span})...)
	return c
}

func (p *Places[S, P]) own(t *Type[S], op *adt.Op) {
	if t != p.t {
		t.mistake("%q covers the places of another type", op.Name)
	}
}

// erase gives each end as a pointer to a copy. The two ends of a single place share one.
func (p *Places[S, P]) erase(spans []Span[P]) []adt.Span {
	erased := make([]adt.Span, len(spans))
	for i, s := range spans {
		if !s.NoFrom {
			erased[i].From = new(s.From)
		}
		switch {
		case s.NoTo:
		case !s.NoFrom && p.compare(s.From, s.To) == 0:
			erased[i].To = erased[i].From
		default:
			erased[i].To = new(s.To)
		}
	}
	return erased
}
