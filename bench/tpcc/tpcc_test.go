package tpcc

import (
	"context"
	"errors"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"go.etcd.io/bbolt"
	"pgregory.net/rapid"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/testing/pgserver"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol/typetest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A fault breaks one condition, or mends it again if by is -1.
type fault func(condition, by int) error

// The faults use order 25 of district 1, which is in the middle of the new ones.
const faulty = 25

func breakSplit(tx splitTx, condition, by int) error {
	var o order
	var n number
	switch condition {
	case 1:
		tx.record(&history{District: 0, Amount: int64(by)}, 0)
	case 2:
		tx.update(keyOf(cursors, 1, nextOrder), &n, func() bool { n += number(by); return true })
	case 3:
		tx.update(keyOf(orders, 1, faulty), &o, func() bool { o.Carrier += by; return true })
	case 4:
		tx.update(keyOf(orders, 1, faulty), &o, func() bool { o.LineCount += by; return true })
	}
	return tx.err()
}

func bolt(batch bool) func(*testing.T) (DB, fault) {
	return func(t *testing.T) (DB, fault) {
		b, err := OpenBolt(t.TempDir(), Small, batch)
		must(t, err)
		must(t, b.SetWidth(1))
		return b, func(condition, by int) error {
			return b.db.Update(func(tx *bbolt.Tx) error { return breakSplit(&boltTx{tx: tx}, condition, by) })
		}
	}
}

func tuned(t *testing.T) (DB, fault) {
	m, err := OpenTuned(journal.Memory(), Small)
	must(t, err)
	return m, func(condition, by int) error {
		return m.rt.Run(t.Context(), func(tx *actors.Tx) error { return breakSplit(&tunedTx{Tuned: m, tx: tx}, condition, by) })
	}
}

func plain(t *testing.T) (DB, fault) {
	m, err := OpenPlain(journal.Memory(), Small)
	must(t, err)
	return m, func(condition, by int) error {
		return m.rt.Run(t.Context(), func(tx *actors.Tx) (err error) {
			switch d, extra := &m.districts[0], objects.KeyOf2(faulty, 99); {
			case condition == 1:
				err = m.totals[0].Add(tx, int64(by))
			case condition == 2:
				err = m.sites.Update(tx, 1, func(s *siteRow, _ bool) error { s.NextOrder += by; return nil })
			case condition == 3 && by > 0:
				_, err = d.newOrders.Delete(tx, faulty)
			case condition == 3:
				err = d.newOrders.Put(tx, faulty, true)
			case by > 0:
				err = d.lines.Put(tx, extra, Line{})
			default:
				_, err = d.lines.Delete(tx, extra)
			}
			return err
		})
	}
}

func postgres(t *testing.T) (DB, fault) {
	server, err := pgserver.Start(t.Context())
	if errors.Is(err, pgserver.ErrNotInstalled) {
		t.Skip(err)
	}
	must(t, err)
	t.Cleanup(func() { must(t, server.Close()) })
	url, err := server.NewDatabase(t.Context())
	must(t, err)
	p, err := OpenPostgres(url, Small)
	must(t, err)
	must(t, p.SetWidth(1))
	return p, func(condition, by int) error {
		_, err := p.admin.Exec(t.Context(), [...]string{
			1: "UPDATE totals SET ytd = ytd + $1 WHERE d = 0",
			2: "UPDATE next_orders SET n = n + $1 WHERE d = 1",
			3: "UPDATE orders SET carrier = carrier + $1 WHERE d = 1 AND o = 25",
			4: "UPDATE orders SET line_count = line_count + $1 WHERE d = 1 AND o = 25",
		}[condition], by)
		return err
	}
}

// stream is the mix, then enough Deliveries to find no order, then a look at every
// customer.
func stream() (list []*Request) {
	next := Requests(Small, rand.New(rand.NewPCG(1, 2)))
	for i := range 700 {
		r := next()
		r.Hold = i%20 == 0 || r.Action == NewOrder && i%2 == 0 && int(r.Wants[len(r.Wants)-1].Item) > Small.Items
		list = append(list, r)
	}
	for range 30 {
		list = append(list, &Request{Action: Delivery, District: 1, Carrier: 3, Now: loadTime + 1})
	}
	for i := range Districts * Small.Customers {
		list = append(list, &Request{Action: OrderStatus, District: i%Districts + 1, Customer: i/Districts + 1})
	}
	return list
}

func TestEverySystemHasTheSameRules(t *testing.T) {
	requests := stream()
	var want []Result
	for _, s := range []struct {
		name string
		open func(*testing.T) (DB, fault)
	}{{"plain", plain}, {"tuned", tuned}, {"bbolt-update", bolt(false)}, {"bbolt-batch", bolt(true)}, {"postgres", postgres}} {
		t.Run(s.name, func(t *testing.T) {
			db, plant := s.open(t)
			defer func() { must(t, db.Close()) }()
			check := func(orders, paid int64) error {
				a, err := db.Audit()
				must(t, err)
				return a.Check(Small, orders, paid)
			}
			for i, name := range []string{"condition 1", "condition 2", "condition 3", "condition 4"} {
				must(t, plant(i+1, 1))
				if err := check(0, 0); err == nil || !strings.Contains(err.Error(), name) {
					t.Errorf("%s is broken, and the check gave %v", name, err)
				}
				must(t, plant(i+1, -1))
				must(t, check(0, 0))
			}

			got, orders, paid := replay(t, db, requests)
			must(t, check(orders, paid))
			if check(orders+1, paid) == nil || check(orders, paid+1) == nil {
				t.Error("a lost commit was not caught")
			}
			if want == nil {
				want = got
			}
			for i, r := range requests {
				if !reflect.DeepEqual(got[i], want[i]) {
					t.Fatalf("request %d, %+v, gave\n%+v, not\n%+v", i, r, got[i], want[i])
				}
			}
		})
	}
}

func replay(t *testing.T, db DB, requests []*Request) (results []Result, orders, paid int64) {
	t.Helper()
	var refused, noted, low, skipped bool
	for _, r := range requests {
		out, err := db.Do(context.Background(), r)
		if errors.Is(err, ErrUnusedItem) {
			results, refused = append(results, Result{}), true
			continue
		}
		must(t, err)
		if r.Action == NewOrder {
			orders++
		}
		results, paid = append(results, out), paid+r.Amount
		noted, low, skipped = noted || out.Notes != "", low || out.Low > 0, skipped || r.Action == Delivery && out.Delivered[0] == 0
	}
	if !refused || !noted || !low || !skipped {
		t.Errorf("the stream misses a case: a rollback %v, bad credit %v, low stock %v, nothing to deliver %v", refused, noted, low, skipped)
	}
	return results, orders, paid
}

func TestTheMix(t *testing.T) {
	const n = 100_000
	got := map[any]float64{}
	next := Requests(Full, rand.New(rand.NewPCG(3, 4)))
	for range n {
		r := next()
		if got[r.Action]++; r.Name != "" {
			got["by name"]++
		}
		if r.Action == NewOrder && int(r.Wants[len(r.Wants)-1].Item) > Full.Items {
			got["rolled back"]++
		}
	}
	for what, share := range map[any]float64{
		NewOrder: 0.45, Payment: 0.43, OrderStatus: 0.04, Delivery: 0.04, StockLevel: 0.04, "by name": 0.6 * 0.47, "rolled back": 0.0045,
	} {
		if ratio := got[what] / n / share; ratio < 0.9 || ratio > 1.1 {
			t.Errorf("%v has a share of %v, not %v", what, got[what]/n, share)
		}
	}
}

// The conditions say nothing of the stock, so they cannot check its table.
func TestStockIsSerializable(t *testing.T) {
	s, items := defineStock(), rapid.Int32Range(1, 3)
	typetest.Check(t, s.t,
		typetest.Args(s.extend, rapid.SliceOfN(rapid.SampledFrom([][4]int32{{10}, {12}, {100}}), 0, 3)),
		typetest.Args(s.take, rapid.SliceOfN(rapid.Custom(func(t *rapid.T) demand {
			return demand{items.Draw(t, "item"), rapid.Int32Range(1, 10).Draw(t, "quantity")}
		}), 1, 2)),
		typetest.Args(s.quantities, rapid.SliceOfN(items, 1, 2)))
}
