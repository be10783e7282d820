package liveness_test

import (
	"iter"
	"math"
	"math/big"
	"time"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

type row struct{ ID, Code int }

type pair = objects.Key2[int, int]

var (
	accounts   = objects.Accounts("account")
	counters   = objects.Counters("counter")
	bools      = objects.Bools("bool")
	reals      = objects.Reals("real")
	stacks     = objects.Stacks[int]("stack")
	sets       = objects.Sets[int]("set")
	values     = objects.Values[int]("value")
	pairs      = objects.Maps[pair, int]("pairs")
	maps       = objects.Maps[int, int]("map")
	queues     = objects.Queues[int]("queue")
	workQueues = objects.WorkQueues[int]("workqueue")
	timers     = objects.Timers[int]("timers")
	flights    = objects.Flights("flight")
	files      = objects.Files("file")
	byCode     = objects.UniqueBy("code", func(r row) int { return r.Code })
	relations  = objects.Relations("relation", func(r row) int { return r.ID }, byCode)
)

// op is a public operation on the object with an id. Its results do not matter here.
type op func(tx protocol.Tx, id string)

func (o op) on(id string) func(adt.Tx) { return func(tx adt.Tx) { o(tx, id) } }

func ignore(...any) {}

func loop[T any](seq iter.Seq2[T, error]) {
	for _, err := range seq {
		ignore(err)
	}
}

func deposit(n int64) op {
	return func(tx protocol.Tx, id string) { ignore(accounts.Ref(id).Deposit(tx, n)) }
}
func withdraw(n int64) op {
	return func(tx protocol.Tx, id string) { ignore(accounts.Ref(id).Withdraw(tx, n)) }
}
func count(n int64) op {
	return func(tx protocol.Tx, id string) { ignore(counters.Ref(id).Add(tx, n)) }
}
func push(n int) op   { return func(tx protocol.Tx, id string) { ignore(stacks.Ref(id).Push(tx, n)) } }
func insert(n int) op { return func(tx protocol.Tx, id string) { ignore(sets.Ref(id).Insert(tx, n)) } }
func contains(n int) op {
	return func(tx protocol.Tx, id string) { ignore(sets.Ref(id).Contains(tx, n)) }
}
func get(k int) op    { return func(tx protocol.Tx, id string) { ignore(maps.Ref(id).Get(tx, k)) } }
func put(k, v int) op { return func(tx protocol.Tx, id string) { ignore(maps.Ref(id).Put(tx, k, v)) } }
func enqueue(n int) op {
	return func(tx protocol.Tx, id string) { ignore(queues.Ref(id).Enqueue(tx, n)) }
}
func addWork(n int) op {
	return func(tx protocol.Tx, id string) { ignore(workQueues.Ref(id).Add(tx, n)) }
}
func addSeats(n int) op {
	return func(tx protocol.Tx, id string) { ignore(flights.Ref(id).AddSeats(tx, n)) }
}
func getRow(n int) op {
	return func(tx protocol.Tx, id string) { ignore(relations.Ref(id).Get(tx, n)) }
}
func putRow(r row) op {
	return func(tx protocol.Tx, id string) { ignore(relations.Ref(id).Put(tx, r)) }
}

func write(offset int64, data string) op {
	return func(tx protocol.Tx, id string) { ignore(files.Ref(id).Write(tx, offset, []byte(data))) }
}

// setTimer sets a timer for so many seconds after a schedule's start.
func setTimer(key string, seconds int64) op {
	return func(tx protocol.Tx, id string) { ignore(timers.Ref(id).Set(tx, key, time.Unix(seconds, 0), 0)) }
}

func cancelTimer(key string) op {
	return func(tx protocol.Tx, id string) { ignore(timers.Ref(id).Cancel(tx, key)) }
}

func getTimer(key string) op {
	return func(tx protocol.Tx, id string) { ignore(timers.Ref(id).Get(tx, key)) }
}

func fire(tx protocol.Tx, id string)   { ignore(timers.Ref(id).Await(tx)) }
func setLen(tx protocol.Tx, id string) { ignore(sets.Ref(id).Len(tx)) }
func next(tx protocol.Tx, id string)   { ignore(counters.Ref(id).Next(tx)) }
func take(tx protocol.Tx, id string)   { ignore(workQueues.Ref(id).Take(tx)) }

func rotate(n *int) error {
	*n = (*n + 1) % 3
	return nil
}

func rotateKey(k int) op {
	return func(tx protocol.Tx, id string) {
		ignore(maps.Ref(id).Update(tx, k, func(n *int, _ bool) error { return rotate(n) }))
	}
}

func putPair(a, b int) op {
	return func(tx protocol.Tx, id string) {
		ignore(pairs.Ref(id).Update(tx, objects.KeyOf2(a, b), func(n *int, _ bool) error { return rotate(n) }))
	}
}

func deletePair(a, b int) op {
	return func(tx protocol.Tx, id string) { ignore(pairs.Ref(id).Delete(tx, objects.KeyOf2(a, b))) }
}

func recode(n, by int) op {
	return func(tx protocol.Tx, id string) {
		ignore(relations.Ref(id).Update(tx, n, func(r *row) error { r.Code = (r.Code + by) % 40; return nil }))
	}
}

func inTurn(ops ...op) op {
	return func(tx protocol.Tx, id string) {
		for _, o := range ops {
			o(tx, id)
		}
	}
}

// subject is a type: what makes its state, and then the operations to try. The
// first few of those meet in most of the ways that the type knows.
type subject struct {
	name  string
	setup op
	ops   []op
}

var subjects = []subject{
	{"account", deposit(5), []op{
		withdraw(3), deposit(2), withdraw(6),
		func(tx protocol.Tx, id string) { ignore(accounts.Ref(id).Balance(tx)) },
		withdraw(1), withdraw(50),
	}},
	{"counter", count(math.MaxInt64 - 4), []op{
		count(3), count(-2), count(5),
		func(tx protocol.Tx, id string) { ignore(counters.Ref(id).Value(tx)) },
		count(math.MinInt64), count(math.MaxInt64),
	}},
	{"bool", func(protocol.Tx, string) {}, []op{
		func(tx protocol.Tx, id string) { ignore(bools.Ref(id).Not(tx)) },
		func(tx protocol.Tx, id string) { ignore(bools.Ref(id).Value(tx)) },
		func(tx protocol.Tx, id string) { ignore(bools.Ref(id).Set(tx, true)) },
		func(tx protocol.Tx, id string) { ignore(bools.Ref(id).Set(tx, false)) },
	}},
	{"real", func(protocol.Tx, string) {}, []op{
		func(tx protocol.Tx, id string) { ignore(reals.Ref(id).Add(tx, big.NewRat(1, 1))) },
		func(tx protocol.Tx, id string) { ignore(reals.Ref(id).Multiply(tx, big.NewRat(2, 1))) },
		func(tx protocol.Tx, id string) { ignore(reals.Ref(id).Value(tx)) },
		func(tx protocol.Tx, id string) { ignore(reals.Ref(id).Set(tx, new(big.Rat))) },
	}},
	{"stack", push(1), []op{
		push(1), push(2),
		func(tx protocol.Tx, id string) { ignore(stacks.Ref(id).Pop(tx)) },
		func(tx protocol.Tx, id string) { ignore(stacks.Ref(id).Empty(tx)) },
		func(tx protocol.Tx, id string) { ignore(stacks.Ref(id).Clear(tx)) },
	}},
	{"set", insert(1), []op{
		insert(1), insert(2), setLen, contains(2),
		func(tx protocol.Tx, id string) { ignore(sets.Ref(id).Delete(tx, 1)) },
		func(tx protocol.Tx, id string) { loop(sets.Ref(id).All(tx)) },
	}},
	{"map", put(1, 0), []op{
		get(2), put(2, 1), put(1, 1),
		func(tx protocol.Tx, id string) { ignore(maps.Ref(id).Len(tx)) },
		func(tx protocol.Tx, id string) { loop(maps.Ref(id).Range(tx, 2, 4)) },
		func(tx protocol.Tx, id string) { ignore(maps.Ref(id).Delete(tx, 2)) },
		get(1), put(4, 2),
	}},
	{"queue", enqueue(1), []op{
		enqueue(2),
		func(tx protocol.Tx, id string) { ignore(queues.Ref(id).Dequeue(tx)) },
		func(tx protocol.Tx, id string) { ignore(queues.Ref(id).Len(tx)) },
	}},
	{"workqueue", addWork(1), []op{
		addWork(2), take,
		func(tx protocol.Tx, id string) { ignore(workQueues.Ref(id).Await(tx)) },
		func(tx protocol.Tx, id string) { ignore(workQueues.Ref(id).Len(tx)) },
	}},
	{"flight", addSeats(1), []op{
		func(tx protocol.Tx, id string) { ignore(flights.Ref(id).Reserve(tx, "p")) },
		func(tx protocol.Tx, id string) { ignore(flights.Ref(id).Cancel(tx, 1)) },
		func(tx protocol.Tx, id string) { ignore(flights.Ref(id).SeatsLeft(tx)) },
		func(tx protocol.Tx, id string) { ignore(flights.Ref(id).ReserveSeat(tx, 2, "q")) },
		addSeats(1),
		func(tx protocol.Tx, id string) { ignore(flights.Ref(id).Passengers(tx)) },
	}},
	{"file", write(0, "ab"), []op{
		write(1, "cd"), write(0, "e"),
		func(tx protocol.Tx, id string) { ignore(files.Ref(id).Read(tx, 1, 2)) },
		func(tx protocol.Tx, id string) { ignore(files.Ref(id).Truncate(tx, 3)) },
		func(tx protocol.Tx, id string) { ignore(files.Ref(id).Append(tx, []byte("f"))) },
		func(tx protocol.Tx, id string) { ignore(files.Ref(id).Size(tx)) },
	}},
	{"relation", putRow(row{1, 10}), []op{
		getRow(1), putRow(row{1, 20}), putRow(row{2, 20}),
		func(tx protocol.Tx, id string) { ignore(byCode.Get(tx, relations.Ref(id), 20)) },
		func(tx protocol.Tx, id string) { ignore(relations.Ref(id).Len(tx)) },
		func(tx protocol.Tx, id string) { loop(byCode.Range(tx, relations.Ref(id), 15, 25)) },
		func(tx protocol.Tx, id string) { ignore(relations.Ref(id).Delete(tx, 1)) },
	}},
	{"value", func(protocol.Tx, string) {}, []op{
		func(tx protocol.Tx, id string) { ignore(values.Ref(id).Update(tx, rotate)) },
		func(tx protocol.Tx, id string) { ignore(values.Ref(id).Get(tx)) },
		func(tx protocol.Tx, id string) { ignore(values.Ref(id).Set(tx, 1)) },
		func(tx protocol.Tx, id string) { ignore(values.Ref(id).GetForUpdate(tx)) },
		func(tx protocol.Tx, id string) { ignore(values.Ref(id).Delete(tx)) },
	}},
	{"numbering", count(math.MaxInt64 - 4), []op{
		next, count(3), count(-2),
		func(tx protocol.Tx, id string) { ignore(counters.Ref(id).Value(tx)) },
	}},
	{"map selections", inTurn(putPair(1, 1), putPair(1, 2), putPair(2, 1)), []op{
		func(tx protocol.Tx, id string) { ignore(pairs.Ref(id).Select().First(tx)) },
		deletePair(1, 1), putPair(1, 2), putPair(1, 1), putPair(0, 0), putPair(2, 1), deletePair(2, 1),
		func(tx protocol.Tx, id string) { ignore(pairs.Ref(id).Select().Last(tx)) },
		func(tx protocol.Tx, id string) {
			ignore(pairs.Ref(id).Select().Prefix(objects.Prefix1[pair](1)).Last(tx))
		},
		func(tx protocol.Tx, id string) {
			loop(pairs.Ref(id).Select().After(objects.KeyOf2(1, 1)).Limit(2).All(tx))
		},
		func(tx protocol.Tx, id string) { loop(pairs.Ref(id).Select().Reverse().All(tx)) },
		func(tx protocol.Tx, id string) { ignore(pairs.Ref(id).GetForUpdate(tx, objects.KeyOf2(1, 1))) },
		func(tx protocol.Tx, id string) { ignore(pairs.Ref(id).Len(tx)) },
	}},
	{"loops of several batches", func(tx protocol.Tx, id string) {
		for key := range 12 {
			put(2*key, 0)(tx, id)
		}
	}, []op{
		func(tx protocol.Tx, id string) { loop(maps.Ref(id).All(tx)) },
		rotateKey(2), rotateKey(20), rotateKey(21), get(20), put(1, 1),
		func(tx protocol.Tx, id string) { loop(maps.Ref(id).Select().Reverse().All(tx)) },
		func(tx protocol.Tx, id string) { loop(maps.Ref(id).Range(tx, 4, 23)) },
		func(tx protocol.Tx, id string) { ignore(maps.Ref(id).Select().Last(tx)) },
		func(tx protocol.Tx, id string) { ignore(maps.Ref(id).Delete(tx, 22)) },
		put(22, 1), put(23, 1),
	}},
	{"relation selections", inTurn(putRow(row{1, 10}), putRow(row{2, 20})), []op{
		func(tx protocol.Tx, id string) { ignore(byCode.Select(relations.Ref(id)).First(tx)) },
		recode(1, 15), recode(2, 10), putRow(row{1, 10}), putRow(row{3, 5}), getRow(1),
		func(tx protocol.Tx, id string) { ignore(relations.Ref(id).Delete(tx, 1)) },
		func(tx protocol.Tx, id string) { ignore(relations.Ref(id).GetForUpdate(tx, 2)) },
		func(tx protocol.Tx, id string) { ignore(relations.Ref(id).Select().Last(tx)) },
		func(tx protocol.Tx, id string) { loop(relations.Ref(id).Select().Limit(2).All(tx)) },
		func(tx protocol.Tx, id string) { loop(byCode.Select(relations.Ref(id)).Through(25).Reverse().All(tx)) },
	}},
	{"queue looks", enqueue(1), []op{
		func(tx protocol.Tx, id string) { ignore(queues.Ref(id).Peek(tx)) },
		func(tx protocol.Tx, id string) { ignore(queues.Ref(id).Dequeue(tx)) },
		enqueue(2),
		func(tx protocol.Tx, id string) { loop(queues.Ref(id).All(tx)) },
	}},
	{"queue awaits", enqueue(1), []op{
		func(tx protocol.Tx, id string) { ignore(queues.Ref(id).Await(tx)) },
		enqueue(2),
		func(tx protocol.Tx, id string) { ignore(queues.Ref(id).Dequeue(tx)) },
		func(tx protocol.Tx, id string) { ignore(queues.Ref(id).Len(tx)) },
		func(tx protocol.Tx, id string) { ignore(queues.Ref(id).Peek(tx)) },
	}},
	{"timers", inTurn(setTimer("a", 0), setTimer("b", 0), setTimer("c", 60)), []op{
		fire, getTimer("a"), cancelTimer("a"),
		setTimer("a", 0), setTimer("b", 30), setTimer("d", 120), getTimer("b"), cancelTimer("c"), fire,
		func(tx protocol.Tx, id string) { ignore(timers.Ref(id).Len(tx)) },
		func(tx protocol.Tx, id string) { loop(timers.Ref(id).All(tx)) },
	}},
	{"workqueue looks", addWork(1), []op{
		func(tx protocol.Tx, id string) { ignore(workQueues.Ref(id).Peek(tx)) },
		take, addWork(2), addWork(1),
		func(tx protocol.Tx, id string) { loop(workQueues.Ref(id).All(tx)) },
	}},
}
