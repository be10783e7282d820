package liveness_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/monitor"
	"github.com/commute/commute/internal/testing/liveness"
	"github.com/commute/commute/protocol"
)

// These schedules only set a scene. The judge knows what must come of it.
func TestKnownHardCases(t *testing.T) {
	for name, schedule := range map[string]func(*liveness.World){
		"a producer passes a waiting consumer": func(w *liveness.World) {
			begin(w, addWork(1), "a").Commit()
			first := begin(w, take, "a")
			begin(w, take, "a")
			begin(w, take, "a")
			first.Reject()
			begin(w, addWork(2), "a")
		},
		"a passer puts off a refusal": func(w *liveness.World) {
			begin(w, deposit(100), "a").Commit()
			begin(w, deposit(1), "a")
			t2 := begin(w, withdraw(60), "a")
			begin(w, put(0, 3), "m").Do(withdraw(50).on("a"))
			t4 := begin(w, deposit(100), "a")
			t2.Commit()
			t4.Do(put(0, 4).on("m"))
		},
		"a cycle behind a long queue": func(w *liveness.World) {
			begin(w, contains(0), "a")
			for range 17 {
				begin(w, insert(0), "a")
			}
			begin(w, put(0, 3), "m").Do(op(setLen).on("a"))
			begin(w, insert(1), "a").Do(put(0, 2).on("m"))
		},
		"a refusal that cannot matter": func(w *liveness.World) {
			begin(w, deposit(100), "a").Commit()
			t1 := begin(w, withdraw(500), "a")
			t3 := begin(w, withdraw(60), "a")
			begin(w, put(0, 2), "m").Do(withdraw(50).on("a"))
			t1.Do(put(0, 1).on("m"))
			t3.Reject()
		},
		"a Next that has read, and must queue to add": func(w *liveness.World) {
			begin(w, count(math.MaxInt64-2), "a").Commit()
			first := begin(w, count(3), "a")
			begin(w, count(-2), "a")
			begin(w, count(3), "a")
			first.Commit()
			for range monitor.MaxPasses {
				begin(w, count(3), "a")
			}
			slow := w.Begin()
			slow.Slow = true
			slow.Do(op(next).on("a"))
			begin(w, next, "a")
			slow.Commit()
		},
		"a blind write of a row that is read": func(w *liveness.World) {
			begin(w, putRow(row{1, 10}), "a").Commit()
			reader := begin(w, getRow(1), "a")
			begin(w, putRow(row{1, 20}), "a")
			reader.Do(putRow(row{1, 30}).on("a"))
		},
		"readers that hand over to each other": func(w *liveness.World) {
			reader := begin(w, get(0), "a")
			writer := begin(w, put(0, 1), "a")
			for i := 0; i < 100 && writer.Waiting(); i++ {
				next := begin(w, put(i+1, 1), "a")
				reader.Do(put(i+1, 2).on("a"))
				next.Do(get(0).on("a"))
				reader.Reject()
				reader = next
			}
		},
		"writers that keep moving the first entry": func(w *liveness.World) {
			putKeys(w, 50)
			writer := begin(w, put(0, 1), "a")
			reader := begin(w, func(tx protocol.Tx, id string) { ignore(maps.Ref(id).Select().Before(50).First(tx)) }, "a")
			for key := 1; key < 50 && reader.Waiting(); key++ {
				next := begin(w, put(key, 1), "a")
				outside := begin(w, put(50, key), "a")
				if outside.Commit(); !outside.Ended() && w.Fault == nil {
					t.Error("a write outside the reader's range waits for it")
				}
				writer.Do(func(tx adt.Tx) { ignore(maps.Ref("a").Delete(tx, key-1)) })
				writer.Commit()
				writer = next
			}
		},
		"a loop that has had its turn": func(w *liveness.World) {
			putKeys(w, 20)
			writer := begin(w, put(0, 1), "a")
			reader := begin(w, func(tx protocol.Tx, id string) { loop(maps.Ref(id).All(tx)) }, "a")
			begin(w, get(15), "a")
			begin(w, put(15, 1), "a")
			if writer.Commit(); reader.Waiting() {
				t.Error("its second batch queues behind a writer that came after its first")
			}
		},
		"a First that has chosen as another's follower did": func(w *liveness.World) {
			begin(w, inTurn(put(5, 0), put(20, 0)), "a").Commit()
			begin(w, put(20, 1), "a")
			writer := begin(w, put(5, 1), "a")
			deleter := begin(w, func(tx protocol.Tx, id string) {
				ignore(maps.Ref(id).GetForUpdate(tx, 5))
				ignore(maps.Ref(id).Delete(tx, 5))
			}, "a")
			begin(w, firstIn(0, 30), "a")
			begin(w, firstIn(0, 30), "a")
			narrow := begin(w, firstIn(0, 10), "a")
			writer.Commit()
			if deleter.Commit(); narrow.Waiting() {
				t.Error("it waits for a write outside its range")
			}
		},
		"a seat that a retry has announced, when a lower one comes free": func(w *liveness.World) {
			reserve := func(tx protocol.Tx, id string) { ignore(flights.Ref(id).Reserve(tx, "p")) }
			begin(w, addSeats(3), "a").Commit()
			first, retry := begin(w, reserve, "a"), w.Begin()
			retry.Hinted = true
			retry.Do(addSeats(1).on("a"))
			begin(w, reserve, "a")
			first.Reject()
		},
		"withdrawals that keep a larger one undecided": func(w *liveness.World) {
			begin(w, deposit(100), "a").Commit()
			small := begin(w, withdraw(1), "a")
			large := begin(w, withdraw(100), "a")
			for i := 0; i < 100 && large.Waiting(); i++ {
				next := begin(w, withdraw(1), "a")
				small.Reject()
				small = next
			}
		},
	} {
		t.Run(name, func(t *testing.T) { play(t, name, schedule) })
	}
}

// putKeys commits the first n keys of the map "a", one at a time.
func putKeys(w *liveness.World, n int) {
	for key := range n {
		begin(w, put(key, 0), "a").Commit()
	}
}

func firstIn(from, to int) op {
	return func(tx protocol.Tx, id string) { ignore(maps.Ref(id).Select().From(from).Before(to).First(tx)) }
}

// One loop leads another, so both wait again with one ticket. The other readers vary the shape of the queue's tree.
func TestACycleThroughLoopsThatShareATurnIsFound(t *testing.T) {
	over := func(from int) op {
		return func(tx protocol.Tx, id string) { loop(maps.Ref(id).Range(tx, from, from+20)) }
	}
	for n := range 200 {
		near, earlier, later := n%2*20, n/2%10, n/20
		far := 20 - near
		play(t, fmt.Sprint("variant ", n), func(w *liveness.World) {
			putKeys(w, 40)
			gate, holder := begin(w, inTurn(put(0, 1), put(20, 1)), "a"), begin(w, put(near+8, 1), "a")
			begin(w, put(far+8, 1), "a")
			begin(w, over(0), "a")
			begin(w, over(20), "a")
			for range earlier {
				begin(w, firstIn(far+8, 50), "a")
			}
			gate.Commit()
			writer := begin(w, put(0, 1), "lock")
			writer.Do(put(near+10, 1).on("a"))
			for range later {
				begin(w, firstIn(far+8, 50), "a")
			}
			holder.Do(put(0, 2).on("lock"))
		})
	}
}
