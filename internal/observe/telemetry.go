package observe

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/metric/noop"
	"go.opentelemetry.io/otel/trace"

	"github.com/commute/commute/internal/engine/message"
)

const scope = "github.com/commute/commute"

const (
	keyTx      attribute.Key = "commute.transaction.id"
	keyTry     attribute.Key = "commute.transaction.try"
	keyOutcome attribute.Key = "commute.outcome"
	keyCause   attribute.Key = "commute.cause"
	keyKind    attribute.Key = "commute.kind"
	keyID      attribute.Key = "commute.object.id"
	keyOp      attribute.Key = "commute.operation"
	keyAcross  attribute.Key = "commute.across_nodes"

	keyBlockerCount attribute.Key = "commute.blockers.count"
	keyBlockerTxs   attribute.Key = "commute.blockers.transactions"
	keyBlockerOps   attribute.Key = "commute.blockers.operations"
)

// backlog is how many waits' spans may queue for a slow exporter. More are dropped.
const backlog = 4096

// Telemetry feeds OpenTelemetry. Ending a span may call an exporter, so that
// never happens in an actor. A measurement only adds to a sum in memory, and is
// made on the spot.
type Telemetry struct {
	tracer trace.Tracer // or nil
	waits  chan *endedWait
	sender sync.WaitGroup

	commits, rejects, unknown, deadlocks, deductions, views metric.Int64Counter
	waitTime, syncTime                                      metric.Float64Histogram
}

type endedWait struct {
	*message.Wait
	end time.Time
}

// NewTelemetry returns nil if both providers are.
func NewTelemetry(tracers trace.TracerProvider, meters metric.MeterProvider) (*Telemetry, error) {
	if tracers == nil && meters == nil {
		return nil, nil
	}
	t := new(Telemetry)
	if tracers != nil {
		t.tracer = tracers.Tracer(scope)
	}
	if meters == nil {
		meters = noop.NewMeterProvider()
	}
	meter := meters.Meter(scope)
	var failed error
	counter := func(name, unit, description string) metric.Int64Counter {
		c, err := meter.Int64Counter(name, metric.WithUnit(unit), metric.WithDescription(description))
		failed = errors.Join(failed, err)
		return c
	}
	timer := func(name, description string) metric.Float64Histogram {
		h, err := meter.Float64Histogram(name, metric.WithUnit("s"), metric.WithDescription(description),
			metric.WithExplicitBucketBoundaries(1e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10, 60))
		failed = errors.Join(failed, err)
		return h
	}
	t.commits = counter("commute.commits", "{transaction}", "Transactions that committed.")
	t.rejects = counter("commute.rejects", "{transaction}", "Tries that were rolled back.")
	t.unknown = counter("commute.unknown_outcomes", "{transaction}", "Commits that may or may not be in the journal.")
	t.views = counter("commute.views", "{view}", "Attempts of views, by their outcome.")
	t.deadlocks = counter("commute.deadlocks", "{deadlock}", "Cycles of waits that were broken.")
	t.deductions = counter("commute.deductions", "{operation}", "Operations answered without being executed.")
	t.waitTime = timer("commute.wait.duration", "How long an operation waited for other transactions.")
	t.syncTime = timer("commute.sync.duration", "How long the journal took to make a batch durable.")
	if failed != nil {
		return nil, fmt.Errorf("commute: the meter provider refused an instrument: %w", failed)
	}
	return t, nil
}

// Start starts the goroutine that makes the spans of waits. t may be nil.
func (t *Telemetry) Start() {
	if t == nil || t.tracer == nil {
		return
	}
	t.waits = make(chan *endedWait, backlog)
	t.sender.Go(func() {
		for w := <-t.waits; w != nil; w = <-t.waits {
			t.traceWait(w)
		}
	})
}

// Stop waits for the spans that are queued. t may be nil.
func (t *Telemetry) Stop() {
	if t != nil && t.tracer != nil {
		t.waits <- nil
		t.sender.Wait()
	}
}

// Attempt is one attempt of a transaction. Only the first word on its outcome counts.
type Attempt struct {
	t    *Telemetry
	ctx  context.Context
	span trace.Span // or nil
	view bool
	once sync.Once
}

// Begin starts the span of tx, which no actor may know of yet.
func (t *Telemetry) Begin(ctx context.Context, tx *message.Tx, attempt int, view bool) *Attempt {
	name := "commute.transaction"
	if view {
		name = "commute.view"
	}
	if t.tracer != nil {
		ctx, tx.Span = t.tracer.Start(ctx, name, trace.WithAttributes(keyTx.String(tx.ID.String()), keyTry.Int(attempt)))
	}
	return &Attempt{t: t, ctx: ctx, span: tx.Span, view: view}
}

// Committed ends the attempt.
func (y *Attempt) Committed() { y.end(y.t.commits, "committed", nil) }

// Unknown ends an attempt whose commit may or may not be in the journal.
func (y *Attempt) Unknown(err error) { y.end(y.t.unknown, "unknown", err) }

// Rejected ends the attempt. err is nil if the user asked for that.
func (y *Attempt) Rejected(cause string, err error) {
	y.end(y.t.rejects, "rejected", err, keyCause.String(cause))
}

func (y *Attempt) end(counter metric.Int64Counter, outcome string, err error, attributes ...attribute.KeyValue) {
	y.once.Do(func() {
		if y.view {
			y.t.views.Add(y.ctx, 1, metric.WithAttributes(append(attributes, keyOutcome.String(outcome))...))
		} else {
			counter.Add(y.ctx, 1, metric.WithAttributes(attributes...))
		}
		if y.span == nil {
			return
		}
		y.span.SetAttributes(append(attributes, keyOutcome.String(outcome))...)
		if err != nil {
			const longest = 2 << 10
			text := err.Error()
			y.span.SetStatus(codes.Error, valid(text[:min(len(text), longest)]))
		}
		y.span.End()
	})
}

// BlockersToNote is how many of a wait's first blockers are of use. Only a span
// counts beyond those that are named, and it too stops, so that a wait's cost
// does not grow with the queue. t may be nil.
func (t *Telemetry) BlockersToNote() int {
	const maxCounted = 100
	if t == nil || t.tracer == nil {
		return maxBlockers
	}
	return maxCounted
}

// Waited never blocks.
func (t *Telemetry) Waited(w *message.Wait, end time.Time) {
	t.waitTime.Record(contextOf(w), end.Sub(w.Since).Seconds(), metric.WithAttributes(operation(w.Object.Kind, w.Op)...))
	if t.tracer != nil {
		select {
		case t.waits <- &endedWait{w, end}:
		default:
		}
	}
}

func contextOf(w *message.Wait) context.Context {
	if w.Waiter.Span == nil {
		return context.Background()
	}
	return trace.ContextWithSpan(context.Background(), w.Waiter.Span)
}

func (t *Telemetry) traceWait(w *endedWait) {
	var txs, ops []string
	for _, b := range named(w.First) {
		txs, ops = append(txs, b.Tx.ID.String()), append(ops, valid(b.Op))
	}
	_, span := t.tracer.Start(contextOf(w.Wait), "commute.wait", trace.WithTimestamp(w.Since),
		trace.WithAttributes(operation(w.Object.Kind, w.Op)...),
		trace.WithAttributes(keyID.String(valid(w.Object.ID)), keyTx.String(w.Waiter.ID.String()),
			keyBlockerCount.Int(len(w.First)), keyBlockerTxs.StringSlice(txs), keyBlockerOps.StringSlice(ops)))
	span.End(trace.WithTimestamp(w.end))
}

// Deadlock counts a cycle under its victim's operation.
func (t *Telemetry) Deadlock(c *message.Cycle) {
	victim := c.Steps[0]
	t.deadlocks.Add(context.Background(), 1, metric.WithAttributes(append(operation(victim.Object.Kind, victim.Op), keyAcross.Bool(c.AcrossNodes))...))
}

// Deduced counts an operation that was not executed.
func (t *Telemetry) Deduced(kind, op string) {
	t.deductions.Add(context.Background(), 1, metric.WithAttributes(operation(kind, op)...))
}

// Synced times a write to the journal.
func (t *Telemetry) Synced(start time.Time) {
	t.syncTime.Record(context.Background(), time.Since(start).Seconds())
}

func operation(kind, op string) []attribute.KeyValue {
	return []attribute.KeyValue{keyKind.String(valid(kind)), keyOp.String(valid(op))}
}

// valid matters because one string that is not UTF-8 fails a whole OTLP batch.
func valid(s string) string { return strings.ToValidUTF8(s, "\uFFFD") }
