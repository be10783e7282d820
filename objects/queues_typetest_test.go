package objects

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/commute/commute/protocol"
	"github.com/commute/commute/protocol/typetest"
)

var queueItems = rapid.Map(rapid.SampledFrom([]string{"a", "b", "c"}), func(s string) raw {
	item, _ := pack(protocol.Ref[none]{}, s) // every string is storable
	return item
})

func TestQueuePassesTypetest(t *testing.T) {
	ops := defineQueue(itemTypeOf[string]())
	const reason = "alone, a dequeue is granted only on an empty queue, which is deduced; after an enqueue of its own it conflicts"
	checkType(t, ops.t, map[string]string{"dequeue dequeue": reason, "dequeue len": reason, "dequeue read": reason,
		"take read": "alone, a read is granted only past the last item; after an enqueue of its own it conflicts"}, typetest.Args(ops.enqueue, queueItems),
		typetest.RequestArgs(ops.look, rapid.Custom(func(t *rapid.T) cursor {
			return cursor{rapid.IntRange(0, 3).Draw(t, "at"), rapid.IntRange(1, 2).Draw(t, "limit")}
		})))
}

func TestWorkQueuePassesTypetest(t *testing.T) {
	ops := defineWorkQueue(itemTypeOf[string]())
	ranges := scanRangesOver(rapid.Map(queueItems, func(x raw) bagEntry { return bagEntry{Item: x} }))
	checkType(t, ops.t, nil, typetest.Args(ops.add, queueItems), typetest.RequestArgs(ops.take, rapid.Bool()), typetest.RequestArgs(ops.pick, queueItems),
		typetest.Args(ops.scan, ranges), typetest.RequestArgs(ops.seek, ranges))
}

func TestFlightPassesTypetest(t *testing.T) {
	ops := defineFlight()
	seats, names := rapid.IntRange(1, 4), rapid.SampledFrom([]string{"a", "b"})
	bookings := rapid.Custom(func(t *rapid.T) booking {
		return booking{Seat: seats.Draw(t, "seat"), Passenger: names.Draw(t, "passenger")}
	})
	checkType(t, ops.t, nil,
		typetest.Args(ops.grow, rapid.SampledFrom([]int{1, 2, 3, 0, maxSeats - 1})),
		typetest.Args(ops.reserve, bookings),
		typetest.RequestArgs(ops.anySeat, names),
		typetest.Args(ops.left, rapid.Just(none{})), // not only as a request grants it
		typetest.Args(ops.cancel, seats))
}

func TestTimersPassTypetest(t *testing.T) {
	ops, keys := defineTimers(itemTypeOf[string]()), rapid.SampledFrom([]string{"a", "b", "c"})
	timers := rapid.Custom(func(t *rapid.T) timerEntry {
		at := instant{Seconds: rapid.SampledFrom([]int64{0, 3, 8, 1 << 40}).Draw(t, "at")}
		return timerEntry{Key: keys.Draw(t, "key"), At: at, Item: queueItems.Draw(t, "item")}
	})
	ranges := scanRangesOver(rapid.Map(timers, timerEntry.keyOnly))
	checkType(t, ops.t, nil, typetest.Args(ops.get, keys), typetest.Args(ops.remove, keys), typetest.Args(ops.set, timers),
		typetest.Args(ops.scan, ranges), typetest.RequestArgs(ops.seek, ranges))
}
