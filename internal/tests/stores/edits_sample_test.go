package stores

import (
	"errors"
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// invoice is the type that wrote testdata/format1-tags.backup.
type invoice struct {
	Number int
	Payer  string `json:"payer"`
	Note   string `json:"note,omitempty"`
	Total  int32  `cbor:"1,keyasint"`
	Lines  []struct{ Quantity int }
	From   netip.Addr `json:"from"`
	Due    int64
	Grace  time.Duration
}

func newInvoice(n int) invoice {
	return invoice{n, "payer", "", 100, []struct{ Quantity int }{{n}}, netip.IPv6Loopback(), 1_700_000_000_000, time.Hour}
}

type label struct{ Name string }

// badges is a user's type that finds values by comparing them.
type badges[T any] struct {
	kind   protocol.Kind[map[protocol.Value[T]]bool]
	toggle *protocol.Op[map[protocol.Value[T]]bool, protocol.Value[T], bool]
}

func defineBadges[T any]() badges[T] {
	t := protocol.NewType[map[protocol.Value[T]]bool]("badges")
	op := protocol.Define(t, "toggle", func(s *map[protocol.Value[T]]bool, v protocol.Value[T]) (had bool) {
		if *s == nil {
			*s = map[protocol.Value[T]]bool{}
		}
		had = (*s)[v]
		if (*s)[v] = true; had {
			delete(*s, v)
		}
		return had
	})
	op.Inverse(func(v protocol.Value[T], _ bool) protocol.Call { return op.With(v) })
	return badges[T]{t.Kind("badges"), op}
}

func (b badges[T]) flip(tx *actors.Tx, item T) (had bool, err error) {
	v, err := protocol.ValueOf(item)
	if err != nil {
		return false, err
	}
	return b.toggle.Do(tx, b.kind.Ref(id), v)
}

// TestWriteTagsSample keeps its store only if -sample is given. The first release is
// closed, and the second is killed.
func TestWriteTagsSample(t *testing.T) {
	dir := *sampleDir
	if dir == "" {
		dir = t.TempDir()
	}
	invoices, labels, floats := objects.Maps[int, invoice]("invoices"), objects.Sets[label]("labels"), objects.Sets[float64]("floats")
	jobs, b := objects.WorkQueues[label]("jobs"), defineBadges[label]()
	kinds := actors.WithKinds(invoices, labels, floats, jobs, b.kind)
	add := func(tx *actors.Tx, n int, l label, f float64) error {
		return errors.Join(invoices.Ref(id).Put(tx, n, newInvoice(n)), errOf(labels.Ref(id).Insert(tx, l)),
			errOf(floats.Ref(id).Insert(tx, f)), jobs.Ref(id).Add(tx, l), errOf(b.flip(tx, l)))
	}
	rt := open(t, disk.Dir(dir), kinds)
	must(t, errors.Join(rt.Run(t.Context(), func(tx *actors.Tx) error { return add(tx, 1, label{"a"}, 0) }), rt.Close()))
	rt = open(t, commitsOnly{disk.Dir(dir)}, kinds)
	must(t, errors.Join(rt.Run(t.Context(), func(tx *actors.Tx) error { return add(tx, 2, label{"b"}, math.Copysign(0, -1)) }), rt.Close()))
}
