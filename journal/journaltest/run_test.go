package journaltest

import (
	"context"
	"iter"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/commute/commute/journal"
)

// planted is the memory journal with the named flaw.
type planted struct {
	journal.Journal
	store journal.Store
	flaw  string
}

func (p planted) Open(ctx context.Context, options journal.Options) (journal.Journal, error) {
	switch p.flaw {
	case "forgets at Close":
		p.store = journal.Memory()
	case "ignores ReadOnly":
		options.ReadOnly = false
	case "ignores the context":
		ctx = context.Background()
	}
	j, err := p.store.Open(ctx, options)
	if err != nil {
		return nil, err
	}
	p.Journal = j
	return p, nil
}

func (p planted) Declare(ctx context.Context, kinds map[string]string) error {
	for kind, typeName := range kinds {
		if p.flaw == "declares in part" {
			_ = p.Journal.Declare(ctx, map[string]string{kind: typeName})
		}
	}
	return p.Journal.Declare(ctx, kinds)
}

func (p planted) Write(ctx context.Context, writes []journal.Write) error {
	writes = slices.Clone(writes)
	if p.flaw == "writes out of order" {
		slices.Reverse(writes)
	}
	for i, w := range writes {
		switch p.flaw {
		case "skips deletes":
			writes[i].Delete = nil
		case "drops empty records":
			writes[i].Put = slices.DeleteFunc(slices.Clone(w.Put), func(r journal.Record) bool { return len(r.Data) == 0 })
		}
	}
	return p.Journal.Write(ctx, writes)
}

func (p planted) Load(ctx context.Context, object journal.Object) ([]journal.Record, error) {
	if p.flaw == "ends an id at NUL" {
		object.ID, _, _ = strings.Cut(object.ID, "\x00")
	}
	records, err := p.Journal.Load(ctx, object)
	if p.flaw == "orders by signed Seq" {
		slices.SortStableFunc(records, func(a, b journal.Record) int {
			a.Stamp.Seq ^= 1 << 63
			b.Stamp.Seq ^= 1 << 63
			return a.Stamp.Compare(b.Stamp)
		})
	}
	return records, err
}

func (p planted) Scan(ctx context.Context, from journal.Object) iter.Seq2[journal.Record, error] {
	if p.flaw != "scans without a snapshot" {
		return p.Journal.Scan(ctx, from)
	}
	return func(yield func(journal.Record, error) bool) {
		for done := 0; ; done += 1000 {
			all, _ := collect(p.Journal.Scan(ctx, from))
			if done >= len(all) {
				return
			}
			for _, r := range all[done:min(done+1000, len(all))] {
				if !yield(r, nil) {
					return
				}
			}
		}
	}
}

type verdict struct {
	*testing.T
	failed bool
}

func (v *verdict) Fatalf(string, ...any) {
	v.failed = true
	runtime.Goexit()
}

func TestPlantedFlawsAreCaught(t *testing.T) {
	for _, c := range []struct {
		flaw  string
		check func(*subject)
	}{
		{"forgets at Close", checkStamps},
		{"forgets at Close", checkInUse},
		{"ignores ReadOnly", checkReadOnly},
		{"ignores the context", checkContexts},
		{"declares in part", checkKinds},
		{"writes out of order", checkDeletes},
		{"skips deletes", checkRandomHistory},
		{"skips deletes", checkAtomicity},
		{"drops empty records", checkSizes},
		{"ends an id at NUL", checkNames},
		{"orders by signed Seq", checkStamps},
		{"scans without a snapshot", checkScanSnapshot},
	} {
		for _, flaw := range []string{"", c.flaw} {
			v, done := &verdict{T: t}, make(chan struct{})
			go func() {
				defer close(done)
				run(v, planted{store: journal.Memory(), flaw: flaw}, c.check)
			}()
			if <-done; v.failed != (flaw != "") {
				t.Errorf("the check for %q, on a journal with the flaw %q: failed is %v", c.flaw, flaw, v.failed)
			}
		}
	}
}
