package stores

import (
	"bytes"
	"errors"
	"iter"
	"math/big"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

type point struct{ X, Y int }

type part struct {
	ID     int
	Name   string
	Serial uuid.UUID
	Made   time.Time
	Weight float64
	Photo  []byte
	Tags   []string
	Stock  map[string]int64
	Bin    *point
}

func newPart(id int) part {
	name := []string{"", "bolt", "nut", "axle", "écrou", "cog"}[id]
	return part{
		ID: id, Name: name, Serial: uuid.UUID{15: byte(id)}, Made: time.Date(2020, 1, id, 3, 4, 5, 6, time.UTC),
		Weight: float64(id) / 3, Photo: []byte{0, 0xff}, Tags: []string{"steel", name},
		Stock: map[string]int64{"north": -1, "south": 1 << 40}, Bin: &point{id, -id},
	}
}

var (
	byName = objects.UniqueBy("name", func(p part) string { return p.Name })

	accounts   = objects.Accounts("account")
	counters   = objects.Counters("counter")
	bools      = objects.Bools("bool")
	reals      = objects.Reals("real")
	sets       = objects.Sets[point]("set")
	stacks     = objects.Stacks[part]("stack")
	queues     = objects.Queues[part]("queue")
	workQueues = objects.WorkQueues[part]("workqueue")
	catalogs   = objects.Maps[string, part]("map")
	relations  = objects.Relations("relation", func(p part) int { return p.ID }, byName)
	files      = objects.Files("file")
	flights    = objects.Flights("flight")

	everyKind = actors.WithKinds(accounts, counters, bools, reals, sets, stacks, queues, workQueues, catalogs, relations, files, flights)

	account, counter, boolean, rational = accounts.Ref(id), counters.Ref(id), bools.Ref(id), reals.Ref(id)
	set, stack, queue, workQueue        = sets.Ref(id), stacks.Ref(id), queues.Ref(id), workQueues.Ref(id)
	catalog, relation                   = catalogs.Ref(id), relations.Ref(id)
	file, flight                        = files.Ref(id), flights.Ref(id)

	// largeFile has a checkpoint in more than one record.
	largeFile = files.Ref("large")
	largeData = bytes.Repeat([]byte("0123456789abcdef"), 17<<10)
)

const id, onceKey = "a\x00é", "order 1"

func errOf[T any](_ T, err error) error          { return err }
func errOf2[T, U any](_ T, _ U, err error) error { return err }

// checkpointed is the sample's first transaction, which its checkpoints cover.
func checkpointed(tx *actors.Tx) error {
	errs := []error{
		account.Deposit(tx, 100), counter.Add(tx, -7), boolean.Set(tx, true), rational.Set(tx, big.NewRat(1, 3)),
		file.Append(tx, []byte("hello, world")),
		errOf(flight.AddSeats(tx, 4)), flight.ReserveSeat(tx, 1, "first"), flight.ReserveSeat(tx, 2, "second"),
	}
	for n := 1; n <= 3; n++ {
		p := newPart(n)
		errs = append(errs, errOf(set.Insert(tx, *p.Bin)), stack.Push(tx, p), queue.Enqueue(tx, p),
			workQueue.Add(tx, p), catalog.Put(tx, p.Name, p), relation.Insert(tx, p))
	}
	return errors.Join(errs...)
}

// undone is open when the checkpoints are taken, and never commits. Its undo
// records have every operation that is only an inverse.
func undone(tx *actors.Tx) error {
	p := newPart(5)
	return errors.Join(
		account.Withdraw(tx, 60), counter.Add(tx, 1000), boolean.Set(tx, false),
		rational.Add(tx, big.NewRat(5, 7)), rational.Multiply(tx, big.NewRat(9, 1)), rational.Set(tx, big.NewRat(8, 1)),
		errOf(set.Delete(tx, point{1, -1})), errOf(set.Insert(tx, *p.Bin)),
		errOf2(stack.Pop(tx)), stack.Clear(tx), stack.Push(tx, p),
		errOf2(queue.Dequeue(tx)), queue.Enqueue(tx, p),
		errOf2(workQueue.Take(tx)), workQueue.Add(tx, p),
		errOf(catalog.Delete(tx, "nut")), catalog.Put(tx, "axle", p), catalog.Put(tx, p.Name, p),
		errOf(relation.Delete(tx, 2)), relation.Insert(tx, p),
		file.Write(tx, 7, []byte("W")), file.Truncate(tx, 3), file.Append(tx, []byte("p")),
		errOf(flight.AddSeats(tx, 2)), errOf2(flight.Cancel(tx, 2)), flight.ReserveSeat(tx, 4, "never"),
	)
}

// redone commits after the checkpoints, under a key.
func redone(tx *actors.Tx) error {
	p := newPart(4)
	return errors.Join(
		account.Withdraw(tx, 30), account.Deposit(tx, 5), counter.Add(tx, -1), boolean.Not(tx),
		rational.Add(tx, big.NewRat(1, 2)), rational.Multiply(tx, big.NewRat(-2, 1)),
		errOf(set.Delete(tx, point{3, -3})), errOf(set.Insert(tx, *p.Bin)),
		errOf2(stack.Pop(tx)), stack.Push(tx, p),
		errOf2(queue.Dequeue(tx)), queue.Enqueue(tx, p),
		workQueue.Add(tx, p),
		errOf(catalog.Delete(tx, "bolt")), catalog.Put(tx, "nut", p), catalog.Put(tx, p.Name, p),
		errOf(relation.Delete(tx, 1)), relation.Insert(tx, p),
		file.Write(tx, 0, []byte("H")), file.Truncate(tx, 11), file.Write(tx, 12, []byte("?")), file.Append(tx, []byte("!")),
		errOf(flight.AddSeats(tx, 1)), errOf2(flight.Cancel(tx, 1)), flight.ReserveSeat(tx, 5, "third"),
	)
}

// contents is all that the sample's objects hold.
type contents struct {
	Account, Counter                  int64
	Bool                              bool
	Real                              string
	Set                               []point
	Stack, Queue, WorkQueue, Relation []part
	Map                               []objects.Entry[string, part]
	File                              string
	LargeFileIsWhole                  bool
	Bookings                          []objects.Booking
	SeatsLeft                         int
}

func parts(ids ...int) (all []part) {
	for _, id := range ids {
		all = append(all, newPart(id))
	}
	return all
}

var sampleContents = contents{
	Account: 75, Counter: -8, Bool: false, Real: "-5/3",
	Set:   []point{{1, -1}, {2, -2}, {4, -4}},
	Stack: parts(4, 2, 1), Queue: parts(2, 3, 4), WorkQueue: parts(1, 2, 3, 4), Relation: parts(3, 2, 4),
	Map:  []objects.Entry[string, part]{{Key: "axle", Value: newPart(3)}, {Key: "nut", Value: newPart(4)}, {Key: "écrou", Value: newPart(4)}},
	File: "Hello, worl\x00?!", LargeFileIsWhole: true,
	Bookings: []objects.Booking{{Seat: 2, Passenger: "second"}, {Seat: 5, Passenger: "third"}}, SeatsLeft: 3,
}

// readContents empties some objects, so tx must be rolled back.
func readContents(tx *actors.Tx) (c contents, _ error) {
	var errs [14]error
	var number *big.Rat
	var small, large []byte
	c.Account, errs[0] = account.Balance(tx)
	c.Counter, errs[1] = counter.Value(tx)
	c.Bool, errs[2] = boolean.Value(tx)
	if number, errs[3] = rational.Value(tx); number != nil {
		c.Real = number.String()
	}
	c.Set, errs[4] = collect(set.All(tx))
	c.Stack, errs[5] = drain(func() (part, bool, error) { return stack.Pop(tx) })
	c.Queue, errs[6] = drain(func() (part, bool, error) { return queue.Dequeue(tx) })
	c.WorkQueue, errs[7] = drain(func() (part, bool, error) { return workQueue.Take(tx) })
	c.Map, errs[8] = collect(catalog.All(tx))
	c.Relation, errs[9] = collect(byName.All(tx, relation))
	small, errs[10] = file.Read(tx, 0, 1<<20)
	large, errs[11] = largeFile.Read(tx, 0, 1<<20)
	c.Bookings, errs[12] = flight.Passengers(tx)
	c.SeatsLeft, errs[13] = flight.SeatsLeft(tx)
	c.File, c.LargeFileIsWhole = string(small), bytes.Equal(large, largeData)
	slices.SortFunc(c.Set, func(a, b point) int { return a.X - b.X })
	slices.SortFunc(c.WorkQueue, func(a, b part) int { return a.ID - b.ID })
	return c, errors.Join(errs[:]...)
}

func collect[T any](items iter.Seq2[T, error]) (all []T, _ error) {
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, nil
}

func drain(next func() (part, bool, error)) (all []part, _ error) {
	for {
		p, ok, err := next()
		if !ok {
			return all, err
		}
		all = append(all, p)
	}
}
