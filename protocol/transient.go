package protocol

import (
	"slices"
	"time"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/codec"
)

// Transient is data that a type keeps in each object's monitor, to decide what
// parameters alone cannot: a D for the object, and a claim C for each open
// transaction, which starts as the zero C. It is never stored.
//
// Its functions run in the object's mailbox, so they must be quick.
type Transient[S, D, C any] struct{ t *Type[S] }

// Keep gives a type transient data. start makes it from a state with no open
// transaction. It must not share memory that operations change, unless the state
// guards that memory with a lock.
//
// end is called when a transaction that has a claim ends. What remains of its
// work is committed by then: on a reject, [Track] has seen the inverses first.
func Keep[S, D, C any](t *Type[S], start func(*S) D, end func(*D, *C)) *Transient[S, D, C] {
	t.mustBeOpen()
	if t.def.Transient != nil {
		t.mistake("Keep is called twice")
	}
	t.def.Transient = &adt.Transient{
		Start: func(state any) any {
			data := start(state.(*S))
			if t.def.HasClock() {
				t.def.Transient.Clock(&data, adt.Epoch)
			}
			return &data
		},
		NewClaim: func() any { return new(C) },
		End:      func(data, claim any) { end(data.(*D), claim.(*C)) },
	}
	return &Transient[S, D, C]{t}
}

// Track keeps the transient data up to date. track is called whenever op is
// admitted, before it executes or is deduced, and whenever it is about to run as
// an inverse. The transaction may go on after an inverse, so what it reserved
// must stay reserved until its end.
func Track[S, D, C, In, Out any](data *Transient[S, D, C], op *Op[S, In, Out], track func(*D, *C, In)) {
	if op.t != data.t {
		op.t.mistake("%q is tracked in the transient data of another type", op.def.Name)
	}
	op.edit().Track = func(d, c, in any) { track(d.(*D), c.(*C), codec.As[In](in)) }
}

// Stake says which transactions a [Wait] waits for. has reports whether the end of
// the transaction with that claim can change a choice. Without Stake, a Wait
// waits for every transaction with a claim. has may look only at the claim.
func (d *Transient[S, D, C]) Stake(has func(*C) bool) {
	d.t.mustBeOpen()
	d.t.def.Transient.Stake = func(claim any) bool { return has(claim.(*C)) }
}

// Gauge is a number in the transient data that requests can wait on.
type Gauge struct {
	t     *adt.Type
	index int
}

// Gauge defines a gauge, for [Choice.Until]. A request can wait only for it to
// rise, so to wait for a fall, define a gauge that rises as the number falls.
func (d *Transient[S, D, C]) Gauge(read func(*D) uint64) Gauge {
	d.t.mustBeOpen()
	def := d.t.def.Transient
	def.Gauges = append(def.Gauges, func(data any) uint64 { return read(data.(*D)) })
	return Gauge{&d.t.def, len(def.Gauges) - 1}
}

// Clock lets requests depend on the time, which is that of the object's node. tell is
// called before each event at the object, and should note now in the data, for choices
// and gauges to read. Private operations never see it, so replay stays deterministic.
//
// tell returns when a gauge will next rise merely because time has passed, or the zero
// time. It is called again then, if any request is waiting.
func (d *Transient[S, D, C]) Clock(tell func(data *D, now time.Time) (next time.Time)) {
	d.t.mustBeOpen()
	d.t.def.Transient.Clock = func(data any, now time.Time) time.Time { return tell(data.(*D), now) }
}

// Request is an operation that the monitor turns into a private one, from
// transient data.
type Request[S, In, Out any] Op[S, In, Out]

// Choose defines a request. choose must change nothing: it is asked again after
// each wait, and only [Track] learns what was admitted.
func Choose[S, D, C, In, Out any](data *Transient[S, D, C], name string, choose func(*D, *C, In) Choice[Out]) *Request[S, In, Out] {
	def := addOp[S, In, Out](data.t, name)
	def.Choose = func(d, c, in any) adt.Choice {
		choice := choose(d.(*D), c.(*C), codec.As[In](in)).choice
		if !choice.Call.Null() && choice.Call.Op.Type != def.Type {
			panic("request " + name + " chose an operation of another type")
		}
		if slices.ContainsFunc(choice.Until, func(l adt.Level) bool {
			return l.Type != def.Type && (l.Gauge != adt.ClockGauge || !def.Type.HasClock())
		}) {
			panic("request " + name + " waits on a gauge that is not of its type, or for a time with no Clock")
		}
		return choice
	}
	return &Request[S, In, Out]{adt.NewHandle(def), data.t, def}
}

// Do runs the request on an object, as [Op.Do] runs an operation.
func (r *Request[S, In, Out]) Do(tx Tx, object Ref[S], in In) (Out, error) {
	return (*Op[S, In, Out])(r).Do(tx, object, in)
}

// Try runs the request unless it would have to wait, as [Op.Try] runs an operation.
func (r *Request[S, In, Out]) Try(tx Tx, object Ref[S], in In) (out Out, ok bool, err error) {
	return (*Op[S, In, Out])(r).Try(tx, object, in)
}

// Choice is the answer to a [Request]: [Grant], [Wait], [WaitFor] or [Await].
type Choice[Out any] struct{ choice adt.Choice }

// Grant chooses the private operation, which goes through in-control and is held
// and logged like any other. Its result must be the same whichever of the other
// open transactions commit. To refuse, grant an operation that reports the
// refusal: it is an observation, and must stay true while it is held.
func Grant[S, In, Out any](op *Op[S, In, Out], in In) Choice[Out] {
	return Choice[Out]{adt.Choice{Call: op.With(in).call}}
}

// Wait says that the answer depends on the other transactions that have claims,
// or on those of them that have a [Transient.Stake]. The request is asked again
// each time that one of them ends. Later operations may pass it. So that it cannot
// starve, once it waits only for transactions that passed it, just a few more may
// pass, and the rest queue behind it.
func Wait[Out any]() Choice[Out] { return Choice[Out]{} }

// WaitFor is [Wait], for only the transactions whose claims matter. The deadlock
// detector then sees no wait for the others, and so finds no false cycle.
func WaitFor[Out, C any](matters func(*C) bool) Choice[Out] {
	return Choice[Out]{adt.Choice{For: func(claim any) bool { return matters(claim.(*C)) }}}
}

// Await says that the request needs something that has not arrived. It holds
// nothing, blocks nobody and has no limit but its context. It is asked again
// each time that a transaction ends.
func Await[Out any]() Choice[Out] { return Choice[Out]{adt.Choice{Await: true}} }

// Until says that a choice stands until the gauge reads at least level, or until
// another Until of the same choice is met. A request that waits is then asked again
// at that moment, and not at each end, so thousands can wait at no cost to others.
// Equal requests, in transactions that hold nothing, are asked in turn.
//
// Give it to a [Grant] whose operation the tables may block, if a later choice
// could go on sooner.
func (c Choice[Out]) Until(gauge Gauge, level uint64) Choice[Out] {
	c.choice.Until = append(slices.Clip(c.choice.Until), adt.Level{Type: gauge.t, Gauge: gauge.index, Reading: level})
	return c
}

// UntilTime is [Choice.Until] for a time, which must be later than the last that the
// type's [Transient.Clock] was told. Each request that waits for a time is asked again
// then. If many wait for one thing that only one can have, use a gauge.
func (c Choice[Out]) UntilTime(t time.Time) Choice[Out] {
	return c.Until(Gauge{index: adt.ClockGauge}, adt.ClockReading(t))
}
