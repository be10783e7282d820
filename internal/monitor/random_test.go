package monitor_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/commute/commute/internal/testing/adttest"
	"github.com/commute/commute/internal/testing/racy"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the seed of the first random schedule")
	schedules = flag.Uint64("schedules", uint64(racy.Pick(300, 30)), "random schedules for each object")
)

func TestRandomSchedulesKeepThePromise(t *testing.T) {
	const moves = "deposit 1, deposit 3, withdraw 1, withdraw 2, withdraw 5, balance"
	const adds = "add 1, add 3, add -1, add -4, add 9223372036854775807, add -9223372036854775808, value"
	for _, c := range []struct{ typeName, start, calls string }{
		{"stack", "", "push a, push a, push b, pop, empty, clear"},
		{"set", "insert a", "insert a, insert b, delete a, delete b, contains a, contains b, len"},
		{"bool", "", "not, set true, set false, value"},
		{"real", "", "add 1, add -1, multiply 2, multiply 1/2, multiply 0, set 1, value"},
		{"account", "deposit 4", moves},
		{"account", "deposit 9223372036854775804", moves},
		{"counter", "add 9223372036854775805", adds},
		{"counter", "add -9223372036854775805", adds},
	} {
		t.Run(c.typeName, func(t *testing.T) {
			t.Logf("%d schedules from -seed %d", *schedules, *firstSeed)
			for i := range *schedules {
				width := few
				if i%100 == 0 {
					width = many
				}
				runSchedule(t, *firstSeed+i, width, adttest.NewObject(c.typeName, c.start), strings.Split(c.calls, ", "))
			}
		})
	}
}

// The most transactions that a schedule has open.
const few, many = 5, 50

func canGoOn(tx *adttest.Tx) bool { return !tx.Waiting() }

func runSchedule(t *testing.T, seed uint64, width int, o *adttest.Object, calls []string) {
	defer func() {
		if r := recover(); r != nil {
			t.Fatalf("-seed %d: %v\n%s", seed, r, strings.Join(o.Lines, "\n"))
		}
	}()
	random := rand.New(rand.NewPCG(seed, 0))
	steps := 8 * width
	for step := 0; step < steps || len(o.Open) > 0; step++ {
		if step > 1000*steps {
			panic("they never end")
		}
		tx := &adttest.Tx{Name: fmt.Sprint("T", step)}
		if i := random.IntN(width); i < len(o.Open) {
			tx = o.Open[i]
		} else if step >= steps {
			continue
		}
		dice := random.IntN(12)
		switch {
		case tx.Executing:
			o.Do(tx.Name, "finishes")
		case tx.Pending.Null() && (step >= steps || dice < 2):
			o.Do(tx.Name, "commits")
		case dice == 2 && (step < steps || !slices.ContainsFunc(o.Open, canGoOn)):
			o.Do(tx.Name, "rejects")
		case !tx.Pending.Null():
			if step < steps && dice == 3 {
				o.Do(tx.Name, "withdraws")
			}
		case dice < 6 && tx.InChild:
			o.Do(tx.Name, "fails the child")
		case dice == 3:
			o.Do(tx.Name, "begins a child")
		default:
			o.Do(tx.Name, []string{"", "starts "}[random.IntN(2)]+calls[random.IntN(len(calls))])
		}
	}
}
