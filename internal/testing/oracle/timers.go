package oracle

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// A timer's item decides its time, so slots can be the model. Those up to lastDue are
// long past, and the rest never come.
const lastDue = 3

func timerKey(n int) string { return fmt.Sprintf("%02d", n) }

func timerOf(key, item int) objects.Timer[int] {
	year := 1960 + 10*item
	if item > lastDue {
		year += 1000
	}
	return objects.Timer[int]{Key: timerKey(key), At: time.Date(year, 1, 1, 0, 0, 0, item, time.UTC), Item: item}
}

func timers() subject {
	kind := objects.Timers[int]("timers")
	all := func(id string, limit int) step {
		return reading(fmt.Sprint("all, up to ", limit), func(tx *actors.Tx) (any, error) { return upTo(limit, kind.Ref(id).All(tx)) },
			func(s slots) any {
				var want []objects.Timer[int]
				for _, key := range s.keys(limit) {
					want = append(want, timerOf(key, s[key]))
				}
				return want
			})
	}
	return subject{kind, func(r *rand.Rand, id string) step {
		ts, key, item := kind.Ref(id), someKey(r), 1+r.IntN(lastDue+2)
		timer := timerOf(key, item)
		set := writing(fmt.Sprint("set ", key, item), func(tx *actors.Tx) (any, error) { return nil, ts.Set(tx, timer.Key, timer.At, item) },
			func(s slots) (slots, any) { return s.with(key, item), nil })
		return oneOf(r, set, set, set, set, firing(ts), firing(ts), firing(ts), all(id, 1+r.IntN(keyCount)),
			writing(fmt.Sprint("cancel ", key), func(tx *actors.Tx) (any, error) { return ts.Cancel(tx, timer.Key) },
				func(s slots) (slots, any) { return s.with(key, 0), s[key] != 0 }),
			reading(fmt.Sprint("get ", key), func(tx *actors.Tx) (any, error) { return maybe(ts.Get(tx, timer.Key)) }, func(s slots) any {
				if s[key] == 0 {
					return nil
				}
				return timerOf(key, s[key])
			}),
			reading("len", func(tx *actors.Tx) (any, error) { return ts.Len(tx) }, func(s slots) any { return len(s.keys(keyCount)) }))
	}, func(id string) step { return all(id, keyCount) }}
}

// firing may give any timer that is due. It may also give none, since it does not wait
// for those that other transactions have.
func firing(ts objects.TimerSet[int]) step {
	return choosing("fire", func(tx *actors.Tx) (any, error) {
		d, ok, err := ts.Feed().Take(tx, false)
		if !ok {
			return nil, err
		}
		raw, _ := d.Item.MarshalBinary() // it only copies
		item, err := protocol.Decode[int](raw)
		return fmt.Sprint(d.Key, "=", item, err), nil
	}, func(s slots, got string) (slots, any) {
		for key, item := range s {
			if item != 0 && item <= lastDue && got == fmt.Sprint(timerKey(key), "=", item, nil) {
				return s.with(key, 0), got
			}
		}
		return s, nil
	})
}
