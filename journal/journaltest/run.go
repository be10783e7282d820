package journaltest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"testing"

	"github.com/commute/commute/journal"
)

// Run checks each part of the contract in a subtest. Every call of fresh must
// return a store that has never been opened.
func Run(t *testing.T, fresh func(t *testing.T) journal.Store) {
	for _, c := range checks {
		t.Run(c.name, func(t *testing.T) { run(t, fresh(t), c.check) })
	}
}

var checks = []struct {
	name  string
	check func(*subject)
}{
	{"Empty", checkEmpty},
	{"Kinds", checkKinds},
	{"InUse", checkInUse},
	{"ReadOnly", checkReadOnly},
	{"Contexts", checkContexts},
	{"Names", checkNames},
	{"Stamps", checkStamps},
	{"Sizes", checkSizes},
	{"Deletes", checkDeletes},
	{"Ownership", checkOwnership},
	{"RandomHistory", checkRandomHistory},
	{"ScanSnapshot", checkScanSnapshot},
	{"Atomicity", checkAtomicity},
}

// reporter is the part of testing.T that the checks use.
type reporter interface {
	Helper()
	Fatalf(format string, args ...any)
	Context() context.Context
}

// subject is a journal under test, beside a model of what it should hold.
type subject struct {
	reporter
	store   journal.Store
	journal journal.Journal // nil while closed
	records map[journal.Key][]byte
	objects map[journal.Object]bool // all that ever had a record
}

func run(t reporter, store journal.Store, check func(*subject)) {
	s := &subject{reporter: t, store: store, records: map[journal.Key][]byte{}, objects: map[journal.Object]bool{}}
	defer func() {
		if s.journal != nil {
			_ = s.journal.Close()
		}
	}()
	s.open(journal.Options{})
	check(s)
	s.verify()
	s.reopen(journal.Options{})
	s.verify()
	s.close()
}

func (s *subject) must(what string, err error) {
	s.Helper()
	if err != nil {
		s.Fatalf("%s: %v", what, err)
	}
}

func (s *subject) wantError(what string, err, want error) {
	s.Helper()
	if !errors.Is(err, want) {
		s.Fatalf("%s: got %v, want %v", what, err, want)
	}
}

func (s *subject) open(options journal.Options) {
	s.Helper()
	ctx, cancel := context.WithCancel(s.Context())
	defer cancel() // It covers the opening only.
	j, err := s.store.Open(ctx, options)
	s.must("Open", err)
	s.journal = j
}

func (s *subject) close() {
	s.Helper()
	j := s.journal
	s.journal = nil
	s.must("Close", j.Close())
}

func (s *subject) reopen(options journal.Options) {
	s.Helper()
	s.close()
	s.open(options)
}

// note applies writes to the model alone.
func (s *subject) note(writes ...journal.Write) {
	for _, w := range writes {
		for _, r := range w.Put {
			s.records[r.Key] = bytes.Clone(r.Data)
			s.objects[r.Object] = true
		}
		for _, k := range w.Delete {
			delete(s.records, k)
		}
	}
}

func (s *subject) write(writes ...journal.Write) {
	s.Helper()
	s.note(writes...)
	s.must("Write", s.journal.Write(s.Context(), writes))
}

// expected returns the model's records for the objects that match, in order.
func (s *subject) expected(match func(journal.Object) bool) (records []journal.Record) {
	for k, data := range s.records {
		if match(k.Object) {
			records = append(records, journal.Record{Key: k, Data: data})
		}
	}
	slices.SortFunc(records, func(a, b journal.Record) int {
		if a.Object != b.Object {
			return a.Object.Compare(b.Object)
		}
		return a.Stamp.Compare(b.Stamp)
	})
	return records
}

// verify compares the journal with the model, by Load and by Scan.
func (s *subject) verify() {
	s.Helper()
	s.verifyFrom(journal.Object{})
	for _, object := range slices.SortedFunc(maps.Keys(s.objects), journal.Object.Compare) {
		s.verifyLoad(object)
	}
}

func (s *subject) verifyLoad(object journal.Object) {
	s.Helper()
	got, err := s.journal.Load(s.Context(), object)
	s.must("Load", err)
	s.compare(fmt.Sprint("Load of ", object), got, s.expected(func(o journal.Object) bool { return o == object }))
}

func (s *subject) verifyFrom(from journal.Object) {
	s.Helper()
	got, err := collect(s.journal.Scan(s.Context(), from))
	s.must("Scan", err)
	s.compare(fmt.Sprint("Scan from ", from), got, s.expected(func(o journal.Object) bool { return o.Compare(from) >= 0 }))
}

func (s *subject) compare(what string, got, want []journal.Record) {
	s.Helper()
	for i := range min(len(got), len(want)) {
		if got[i].Key != want[i].Key || !bytes.Equal(got[i].Data, want[i].Data) {
			s.Fatalf("%s: record %d is %v with %.40q, want %v with %.40q",
				what, i, got[i].Key, got[i].Data, want[i].Key, want[i].Data)
		}
	}
	if len(got) != len(want) {
		s.Fatalf("%s: got %d records, want %d", what, len(got), len(want))
	}
}

func collect(scan iter.Seq2[journal.Record, error]) (records []journal.Record, err error) {
	for r, err := range scan {
		if err != nil {
			return nil, err
		}
		records = append(records, r)
	}
	return records, nil
}
