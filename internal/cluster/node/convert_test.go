package node_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

// The three releases of "Converting in a cluster" in docs/values.md.
type (
	dollarPrice struct{ Price float64 }
	bothPrices  struct {
		Price float64
		Cents int64
	}
	centPrice struct{ Cents int64 }
)

func cents(dollars float64) int64 { return int64(math.Round(dollars * 100)) }

func (p *bothPrices) ConvertStored(old dollarPrice) error {
	*p = bothPrices{old.Price, cents(old.Price)}
	return nil
}

func (p *centPrice) ConvertStored(old dollarPrice) error {
	p.Cents = cents(old.Price)
	return nil
}

// shop is one node, which reads and writes prices in cents through its own release's type.
type shop struct {
	*member
	put func(tx *actors.Tx, id, key string, cents int64) error
	get func(tx *actors.Tx, id, key string) (int64, error)
}

func joinShop[P any](r *rig, from func(cents int64) P, to func(P) int64) shop {
	prices := objects.Maps[string, P]("prices")
	r.options = []actors.Option{actors.WithKinds(prices)}
	return shop{
		r.join(),
		func(tx *actors.Tx, id, key string, n int64) error { return prices.Ref(id).Put(tx, key, from(n)) },
		func(tx *actors.Tx, id, key string) (int64, error) {
			p, _, err := prices.Ref(id).Get(tx, key)
			return to(p), err
		},
	}
}

func TestAFieldIsConvertedDuringARollingRestart(t *testing.T) {
	r := newRig(t)
	written := map[[2]string]int64{}
	sideBySide := func(old, next shop) {
		for _, id := range []string{r.idAt(old.member, "prices"), r.idAt(next.member, "prices")} {
			for _, s := range []shop{old, next} {
				key, n := string(rune('a'+len(written))), int64(150+len(written))
				r.ok(r.run(s.rt, func(tx *actors.Tx) error { return s.put(tx, id, key, n) }))
				written[[2]string{id, key}] = n
			}
		}
		for at, want := range written {
			r.ok(r.run(old.rt, func(tx *actors.Tx) error { return expect(want)(old.get(tx, at[0], at[1])) }))
			r.ok(r.run(next.rt, func(tx *actors.Tx) error { return expect(want)(next.get(tx, at[0], at[1])) }))
		}
		r.ok(old.rt.Close())
	}
	first := joinShop(r, func(n int64) dollarPrice { return dollarPrice{float64(n) / 100} }, func(p dollarPrice) int64 { return cents(p.Price) })
	second := joinShop(r, func(n int64) bothPrices { return bothPrices{float64(n) / 100, n} }, func(p bothPrices) int64 { return p.Cents })
	sideBySide(first, second)
	sideBySide(second, joinShop(r, func(n int64) centPrice { return centPrice{n} }, func(p centPrice) int64 { return p.Cents }))
}

func expect(want int64) func(int64, error) error {
	return func(got int64, err error) error {
		if err == nil && got != want {
			return fmt.Errorf("read %d, want %d", got, want)
		}
		return err
	}
}
