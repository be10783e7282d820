package oracle

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

var errDeclined = errors.New("declined on purpose")

// rotate is the change that updates make. It declines for one value, after it has changed its copy.
func rotate(n *int, declineAt int) error {
	was := *n
	if *n = was%3 + 1; was == declineAt {
		return errDeclined
	}
	return nil
}

// rotated is the model of an update by rotate. Its result is what the change saw, and its error.
func rotated(was, declineAt int) (int, any) {
	n := was
	if err := rotate(&n, declineAt); err != nil {
		return was, fmt.Sprint(was, err)
	}
	return n, fmt.Sprint(was, nil)
}

// values has a positive int as its model, or zero for no value.
func values() subject {
	type box struct{ N int }
	kind := objects.Values[box]("value")
	shown := func(s int) any { return fmt.Sprint(box{s}, s != 0) }
	show := func(b box, ok bool, err error) (any, error) { return fmt.Sprint(b, ok), err }
	read := func(id string) step {
		return reading("get", func(tx *actors.Tx) (any, error) { return show(kind.Ref(id).Get(tx)) }, shown)
	}
	return subject{kind, func(r *rand.Rand, id string) step {
		v, n, declineAt := kind.Ref(id), 1+r.IntN(3), r.IntN(8)
		update := writing(fmt.Sprint("update, unless ", declineAt), func(tx *actors.Tx) (any, error) {
			var was int
			result, err := refused(v.Update(tx, func(b *box) error { was = b.N; return rotate(&b.N, declineAt) }), errDeclined)
			return fmt.Sprint(was, result), err
		}, func(s int) (int, any) { return rotated(s, declineAt) })
		return oneOf(r, update, update, read(id), read(id),
			writing(fmt.Sprint("set ", n), func(tx *actors.Tx) (any, error) { return nil, v.Set(tx, box{n}) },
				func(int) (int, any) { return n, nil }),
			writing("delete", func(tx *actors.Tx) (any, error) { return v.Delete(tx) },
				func(s int) (int, any) { return 0, s != 0 }),
			writing("get for update", func(tx *actors.Tx) (any, error) { return show(v.GetForUpdate(tx)) },
				func(s int) (int, any) { return s, shown(s) }))
	}, read}
}

// updatingSlot is an Update or a GetForUpdate of the key that has that slot in the model.
func updatingSlot[K cmp.Ordered](r *rand.Rand, m objects.Map[K, int], key K, slot int) step {
	declineAt := r.IntN(8)
	update := writing(fmt.Sprint("update ", key, ", unless ", declineAt), func(tx *actors.Tx) (any, error) {
		var was int
		var found bool
		result, err := refused(m.Update(tx, key, func(n *int, ok bool) error { was, found = *n, ok; return rotate(n, declineAt) }), errDeclined)
		return fmt.Sprint(found, fmt.Sprint(was, result)), err
	}, func(s slots) (slots, any) {
		n, result := rotated(s[slot], declineAt)
		return s.with(slot, n), fmt.Sprint(s[slot] != 0, result)
	})
	return oneOf(r, update, update, update,
		writing(fmt.Sprint("get for update ", key), func(tx *actors.Tx) (any, error) {
			value, ok, err := m.GetForUpdate(tx, key)
			return fmt.Sprint(value, ok), err
		}, func(s slots) (slots, any) { return s, fmt.Sprint(s[slot], s[slot] != 0) }))
}
