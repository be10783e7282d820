package liveness_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/commute/commute/internal/testing/liveness"
	"github.com/commute/commute/internal/testing/racy"
)

// A World has one goroutine at a time, so the race detector has little to find.
var (
	depth     = flag.Int("depth", racy.Pick(4, 3), "the steps of the schedules that are all tried")
	firstSeed = flag.Uint64("seed", 1, "the seed of the first random schedule")
	schedules = flag.Uint64("schedules", uint64(racy.Pick(200, 10)), "random schedules for each type")
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// play runs a schedule to its end. If that shows a fault, it runs it once more
// to tell the story.
func play(t *testing.T, title string, schedule func(*liveness.World)) liveness.Counts {
	t.Helper()
	run := func(say func(string, ...any)) *liveness.World {
		w := &liveness.World{Exact: true, Say: say}
		defer w.Close()
		schedule(w)
		w.Drain()
		return w
	}
	w := run(nil)
	if w.Fault != nil {
		var story strings.Builder
		run(func(format string, args ...any) { fmt.Fprintf(&story, format+"\n", args...) })
		t.Fatalf("%s: %v\n%s", title, w.Fault, &story)
	}
	return w.Counts
}

func begin(w *liveness.World, o op, id string) *liveness.Tx {
	tx := w.Begin()
	tx.Do(o.on(id))
	return tx
}

// move is what a transaction may do next.
type move func(*liveness.Tx)

func doing(o op, id string) move { return func(tx *liveness.Tx) { tx.Do(o.on(id)) } }

// odometer counts through every sequence of choices, where the number of options
// at each point depends on the choices before it.
type odometer struct {
	digits, bases []int
	at            int
}

func (o *odometer) pick(options int) int {
	if o.at == len(o.digits) {
		o.digits, o.bases = append(o.digits, 0), append(o.bases, options)
	}
	o.at++
	return o.digits[o.at-1]
}

func (o *odometer) next() bool {
	for last := len(o.digits) - 1; last >= 0; last-- {
		if o.digits[last]++; o.digits[last] < o.bases[last] {
			return true
		}
		o.digits, o.bases = o.digits[:last], o.bases[:last]
	}
	return false
}

// Up to three transactions each run one of the type's first operations, take a
// lock on a second object, commit or reject.
func TestEverySmallSchedule(t *testing.T) {
	for _, s := range subjects {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			starts := []move{func(tx *liveness.Tx) { tx.Do(put(0, 0).on("lock")) }}
			for _, o := range s.ops[:3] {
				starts = append(starts, doing(o, "a"))
			}
			moves := append(slices.Clip(starts), (*liveness.Tx).Commit, (*liveness.Tx).Reject)
			tried, victims := 0, 0
			for o := new(odometer); tried == 0 || o.next(); tried++ {
				victims += play(t, "every schedule", func(w *liveness.World) {
					begin(w, s.setup, "a").Commit()
					o.at = 0
					for range *depth {
						free := slices.DeleteFunc(slices.Clone(w.Open), (*liveness.Tx).Waiting)
						options := len(free) * len(moves)
						if len(w.Open) < 3 {
							options += len(starts)
						}
						if options == 0 {
							return
						} else if n := o.pick(options); n < len(free)*len(moves) {
							moves[n%len(moves)](free[n/len(moves)])
						} else {
							starts[n-len(free)*len(moves)](w.Begin())
						}
					}
				}).Victims
			}
			if t.Logf("%d schedules, %d deadlocks", tried, victims); victims == 0 && *depth > 3 {
				t.Error("no schedule had a deadlock")
			}
		})
	}
}

func TestSeededLargeSchedules(t *testing.T) {
	for _, s := range subjects {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			var total liveness.Counts
			for i := range *schedules {
				seed := *firstSeed + i
				c := play(t, fmt.Sprint("-seed ", seed), func(w *liveness.World) { runRandom(w, s, seed) })
				total.MostWaiters, total.Victims = max(total.MostWaiters, c.MostWaiters), total.Victims+c.Victims
				total.Promotions += c.Promotions
			}
			if t.Logf("%+v", total); total.MostWaiters <= 16 || total.Victims == 0 {
				t.Errorf("the schedules were too tame: %+v", total)
			}
		})
	}
}

// runRandom keeps a number of transactions open, so that a waiter can starve.
func runRandom(w *liveness.World, s subject, seed uint64) {
	random := rand.New(rand.NewPCG(seed, 0))
	width := 3 + random.IntN(5)
	if seed%5 == 0 {
		width = 40
	}
	var moves []move
	for range 2 + random.IntN(8) {
		moves = append(moves, doing(s.ops[random.IntN(len(s.ops))], []string{"a", "a", "b"}[random.IntN(3)]))
	}
	if random.IntN(2) == 0 {
		moves = append(moves, func(tx *liveness.Tx) { tx.Do(put(random.IntN(2), random.Int()).on("lock")) })
	}
	begin(w, s.setup, "a").Commit()
	begin(w, s.setup, "b").Commit()
	for step := range int64(200) {
		if step%10 == 9 {
			w.Tick(time.Unix(step, 0))
		}
		n := random.IntN(width)
		if n >= len(w.Open) {
			tx := w.Begin()
			tx.ForUpdate = seed%3 == 0 && step%2 == 0
			tx.Hinted = seed%4 == 1 && step%3 > 0
			moves[random.IntN(len(moves))](tx)
			continue
		}
		switch tx, dice := w.Open[n], random.IntN(24); {
		case tx.Waiting() && dice > 0:
		case dice < 2:
			tx.Reject()
		case dice == 2:
			tx.Undo()
		case dice < 10:
			tx.Commit()
		default:
			tx.Slow = dice > 20
			moves[random.IntN(len(moves))](tx)
		}
	}
}

// In these, asking one waiter again outdates the choice of another, or uncovers one that
// is out of date. An edge that rests on either makes a false deadlock.
func TestRareSchedules(t *testing.T) {
	account := subjects[slices.IndexFunc(subjects, func(s subject) bool { return s.name == "account" })]
	for _, seed := range []uint64{3059, 4070} {
		play(t, fmt.Sprint("-seed ", seed), func(w *liveness.World) { runRandom(w, account, seed) })
	}
}
