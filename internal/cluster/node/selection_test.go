package node_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

// The bounds of a prefix are not keys, and must still cross the network.
func TestSelectionsOfCompoundKeysCrossNodes(t *testing.T) {
	type key = objects.Key2[string, int]
	type order struct{ Key key }
	keyOf := func(o order) key { return o.Key }
	index := objects.IndexBy("key", keyOf)
	maps, relations := objects.Maps[key, int]("map"), objects.Relations("relation", keyOf, index)

	r := newRig(t)
	r.options = []actors.Option{actors.WithKinds(maps, relations)}
	caller, owner := r.join(), r.join()
	m, orders := maps.Ref(r.idAt(owner, "map")), relations.Ref(r.idAt(owner, "relation"))
	put := func(tx *actors.Tx, name string, n int) error {
		k := objects.KeyOf2(name, n)
		return errors.Join(m.Update(tx, k, func(v *int, _ bool) error { *v++; return nil }), orders.Put(tx, order{k}))
	}
	r.ok(r.run(caller.rt, func(tx *actors.Tx) (err error) {
		for _, name := range []string{"a", "a\xff", "b"} {
			for n := -5; n <= 5 && err == nil; n++ {
				err = put(tx, name, n)
			}
		}
		return err
	}))

	// This open write is in the range, and beyond what is read.
	writer := r.begin(owner)
	r.ok(put(writer, "a\xff", -5))
	prefix := objects.Prefix1[key]("a\xff")
	lastThree(r, caller, m.Select().Prefix(prefix), func(e objects.Entry[key, int]) key { return e.Key })
	lastThree(r, caller, orders.Select().Prefix(prefix), keyOf)
	lastThree(r, caller, index.Select(orders).Prefix(prefix), keyOf)
	r.ok(writer.Commit())
}

func lastThree[E any](r *rig, m *member, s objects.Selection[objects.Key2[string, int], E], keyOf func(E) objects.Key2[string, int]) {
	r.Helper()
	var got string
	r.ok(r.run(m.rt, func(tx *actors.Tx) error {
		got = ""
		for e, err := range s.Reverse().Limit(3).All(tx) {
			if err != nil {
				return err
			}
			name, n := keyOf(e).Parts()
			got += fmt.Sprint(name, n)
		}
		return nil
	}))
	if want := "a\xff5a\xff4a\xff3"; got != want {
		r.Fatalf("got %q, want %q", got, want)
	}
}
