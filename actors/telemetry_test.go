package actors_test

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
)

// watched is a rig whose runtime has both providers.
type watched struct {
	*rig
	tracers *sdktrace.TracerProvider
	spans   *tracetest.SpanRecorder
	reader  *sdkmetric.ManualReader
}

func withTelemetry(r *rig, store journal.Store) watched {
	w := watched{rig: r, spans: tracetest.NewSpanRecorder(), reader: sdkmetric.NewManualReader()}
	w.tracers = sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(w.spans))
	r.open(store, actors.WithTracerProvider(w.tracers), actors.WithMeterProvider(sdkmetric.NewMeterProvider(sdkmetric.WithReader(w.reader))))
	return w
}

func (w watched) ended(name string) []sdktrace.ReadOnlySpan {
	synctest.Wait()
	return slices.DeleteFunc(w.spans.Ended(), func(s sdktrace.ReadOnlySpan) bool { return s.Name() != name })
}

func spanAttributes(span sdktrace.ReadOnlySpan, keys ...attribute.Key) string {
	set := attribute.NewSet(span.Attributes()...)
	var values []string
	for _, key := range keys {
		if v, ok := set.Value("commute." + key); ok {
			values = append(values, v.Emit())
		}
	}
	return strings.Join(values, " ")
}

// measured checks every series of the metrics that it names.
func (w watched) measured(want ...string) {
	w.Helper()
	synctest.Wait()
	var all metricdata.ResourceMetrics
	w.ok(w.reader.Collect(w.Context(), &all))
	var got []string
	for _, m := range all.ScopeMetrics[0].Metrics {
		add := func(set attribute.Set, value any) {
			line := strings.ReplaceAll(fmt.Sprintf("%s{%s} %v", m.Name, set.Encoded(attribute.DefaultEncoder()), value), "commute.", "")
			if name, _, _ := strings.Cut(line, "{"); slices.ContainsFunc(want, func(s string) bool { return strings.HasPrefix(s, name+"{") }) {
				got = append(got, line)
			}
		}
		switch data := m.Data.(type) {
		case metricdata.Sum[int64]:
			for _, p := range data.DataPoints {
				add(p.Attributes, p.Value)
			}
		case metricdata.Histogram[float64]:
			for _, p := range data.DataPoints {
				add(p.Attributes, fmt.Sprintf("%d in %vs", p.Count, p.Sum))
			}
		}
	}
	if diff := cmp.Diff(slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(got))); diff != "" {
		w.Fatal(diff)
	}
}

func TestSpansShowEachTryAndItsWaits(t *testing.T) {
	bothWays(t, func(r *rig) {
		w := withTelemetry(r, journal.Memory())
		odd := accountKind.Ref("odd\xff")
		elder := r.begin()
		r.ok(odd.Deposit(elder, 1))
		ctx, request := w.tracers.Tracer("test").Start(r.Context(), "request")
		younger := r.waits(func() error {
			return r.rt.Run(ctx, func(tx *actors.Tx) error {
				if err := bob.Deposit(tx, 1); err != nil {
					return err
				}
				return errOf(odd.Balance(tx))
			})
		})
		time.Sleep(3 * time.Second)
		r.ok(errOf(bob.Balance(elder)))
		synctest.Wait()
		r.ok(elder.Commit())
		r.ok(younger.result())

		tries := slices.DeleteFunc(w.ended("commute.transaction"), func(s sdktrace.ReadOnlySpan) bool { return !s.Parent().Equal(request.SpanContext()) })
		same(r, "tries", len(tries), 2)
		same(r, "first", spanAttributes(tries[0], "transaction.try", "outcome", "cause"), "1 rejected deadlock")
		same(r, "its status", tries[0].Status().Code, codes.Error)
		same(r, "second", spanAttributes(tries[1], "transaction.try", "outcome", "cause"), "2 committed")
		same(r, "its status", tries[1].Status().Code, codes.Unset)

		wait := w.ended("commute.wait")[0]
		same(r, "parent", wait.Parent().SpanID(), tries[0].SpanContext().SpanID())
		same(r, "length", wait.EndTime().Sub(wait.StartTime()), 3*time.Second)
		same(r, "wait", spanAttributes(wait, "kind", "object.id", "operation", "blockers.count", "blockers.transactions", "blockers.operations"),
			fmt.Sprintf("account odd\uFFFD read 1 [\"%v\"] [\"add\"]", elder.ID()))
		w.measured("commits{} 2", "rejects{cause=deadlock} 1", "deadlocks{across_nodes=false,kind=account,operation=read} 1",
			"wait.duration{kind=account,operation=read} 2 in 3s",
			"wait.duration{kind=account,operation=retry} 1 in 0s") // the second try, for the elder to end
	})
}

func TestEveryEndingIsReportedOnce(t *testing.T) {
	bothWays(t, func(r *rig) {
		w := withTelemetry(r, journal.Memory())
		tx := r.begin()
		r.ok(tx.Commit())
		r.is(tx.Rollback(), actors.ErrTxDone)
		r.is(tx.Commit(), actors.ErrTxDone)
		r.ok(r.begin().Rollback())
		r.is(r.run(func(*actors.Tx) error { return errOwn }), errOwn)
		func() {
			defer func() { _ = recover() }()
			r.ok(r.run(func(*actors.Tx) error { panic("on purpose") }))
		}()

		// Nobody calls these two again.
		ctx, cancel := context.WithCancel(r.Context())
		r.ok(errOf(r.rt.Begin(ctx)))
		cancel()
		r.ok(alice.Deposit(r.begin(), 1))

		r.is(r.run(func(tx *actors.Tx) error { return errOf(alice.Balance(tx)) }), actors.ErrWaitLimit)
		r.ok(r.rt.Close())
		same(r, "spans ended by Close", len(w.spans.Ended()), 8)
		same(r, "spans started", len(w.spans.Started()), 8)
		w.measured("commits{} 1", "rejects{cause=rollback} 3", "rejects{cause=context} 1", "rejects{cause=wait_limit} 1", "rejects{cause=closed} 1",
			"wait.duration{kind=account,operation=read} 1 in 60s")
	})
}

func TestDeductionsAndSyncsAreMeasured(t *testing.T) {
	bothJournals(t, func(r *rig, _ *gatedStore) {
		store := newGatedStore(false)
		w := withTelemetry(r, store)
		for range 3 {
			r.ok(errOf(left.Empty(r.begin())))
		}
		release := store.hold(r)
		commit := r.waits(func() error { return r.run(deposit(alice, 1)) })
		time.Sleep(2 * time.Second)
		release()
		r.ok(commit.result())
		w.measured("deductions{kind=stack,operation=empty} 2", "sync.duration{} 1 in 2s")
	})
}

// doubtfulStore loses touch during every write.
type doubtfulStore struct{ journal.Store }

type doubtfulJournal struct{ journal.Journal }

func (s doubtfulStore) Open(ctx context.Context, options journal.Options) (journal.Journal, error) {
	j, err := s.Store.Open(ctx, options)
	return doubtfulJournal{j}, err
}

func (doubtfulJournal) Write(context.Context, []journal.Write) error {
	return journal.ErrOutcomeUnknown
}

func TestAnUnknownOutcomeIsNoReject(t *testing.T) {
	bothWays(t, func(r *rig) {
		w := withTelemetry(r, doubtfulStore{journal.Memory()})
		r.is(r.run(deposit(alice, 1)), actors.ErrOutcomeUnknown)
		same(r, "outcome", spanAttributes(w.ended("commute.transaction")[0], "outcome", "cause"), "unknown")
		w.measured("unknown_outcomes{} 1")
	})
}

// stuckExporter returns from no span's end until its channel is closed.
type stuckExporter struct {
	*tracetest.SpanRecorder
	until chan struct{}
}

func (e stuckExporter) OnEnd(sdktrace.ReadOnlySpan) { <-e.until }

func TestAStuckExporterHoldsNoObject(t *testing.T) {
	bothWays(t, func(r *rig) {
		stuck := stuckExporter{tracetest.NewSpanRecorder(), make(chan struct{})}
		r.open(journal.Memory(), actors.WithTracerProvider(sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(stuck))))
		free := sync.OnceFunc(func() { close(stuck.until) })
		defer free()

		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		cancelled, err := r.rt.Begin(ctx)
		r.ok(err)
		r.ok(alice.Deposit(cancelled, 1))
		reader := r.begin()
		read := r.waits(func() error { return errOf(alice.Balance(reader)) })
		cancel()
		r.ok(read.result())

		writer := r.waits(func() error { return r.run(deposit(alice, 5)) })
		commit := r.waits(reader.Commit)
		balance, err := alice.Balance(r.begin())
		r.ok(err)
		same(r, "balance", balance, 5)
		free()
		r.ok(commit.result())
		r.ok(writer.result())
	})
}

// telemetryAllocations counts those made so far in, or on behalf of, telemetry.
func telemetryAllocations() (n int64) {
	runtime.GC()
	runtime.GC() // the profile lags
	size, _ := runtime.MemProfile(nil, true)
	records := make([]runtime.MemProfileRecord, 2*size+100)
	size, _ = runtime.MemProfile(records, true)
	for _, record := range records[:size] {
		for frames, more := runtime.CallersFrames(record.Stack()), true; more; {
			var frame runtime.Frame
			frame, more = frames.Next()
			if strings.Contains(frame.Function, "/internal/observe.") || strings.Contains(frame.Function, "opentelemetry") || strings.HasSuffix(frame.File, "/observe.go") {
				n += record.AllocObjects
				break
			}
		}
	}
	return n
}

func TestUnusedTelemetryAllocatesNothing(t *testing.T) {
	defer func(rate int) { runtime.MemProfileRate = rate }(runtime.MemProfileRate)
	allocations := func(options ...actors.Option) int64 {
		r := &rig{T: t}
		r.open(journal.Memory(), options...)
		before := telemetryAllocations()
		runtime.MemProfileRate = 1
		for range 20 {
			r.ok(r.run(deposit(alice, 1)))
			executed, deduced := r.begin(), r.begin()
			r.ok(errOf(left.Empty(executed)))
			r.ok(errOf(left.Empty(deduced)))
			r.ok(executed.Commit())
			r.ok(deduced.Rollback())
		}
		runtime.MemProfileRate = 0
		return telemetryAllocations() - before
	}
	if n := allocations(); n != 0 {
		t.Errorf("with no provider, telemetry allocated %d times", n)
	}
	if allocations(actors.WithTracerProvider(noop.NewTracerProvider())) == 0 {
		t.Error("the profile misses the allocations of telemetry that is in use")
	}
}

func TestNilProvidersAreRefused(t *testing.T) {
	r := &rig{T: t}
	r.says(errOf(actors.Open(t.Context(), journal.Memory(), actors.WithTracerProvider(nil))), "WithTracerProvider")
	r.says(errOf(actors.Open(t.Context(), journal.Memory(), actors.WithMeterProvider(nil))), "WithMeterProvider")
}

func TestViewsHaveTheirOwnSpansAndCount(t *testing.T) {
	bothWays(t, func(r *rig) {
		w := withTelemetry(r, journal.Memory())
		tx, end := r.view()
		page := httptest.NewRecorder()
		r.rt.Handler().ServeHTTP(page, httptest.NewRequest("GET", "/?format=json", nil))
		if want := fmt.Sprintf(`"id":"%v","state":"view"`, tx.ID()); !strings.Contains(strings.Join(strings.Fields(page.Body.String()), ""), want) {
			r.Fatalf("the page lacks %s: %s", want, page.Body)
		}
		r.ok(errors.Join(end(), r.run(deposit(alice, 1))))
		same(r, "the view's span", spanAttributes(w.ended("commute.view")[0], "transaction.id", "outcome"), tx.ID().String()+" committed")
		w.measured("views{outcome=committed} 1", "commits{} 1")
	})
}
