package typetest_test

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"github.com/commute/commute/protocol"
	"github.com/commute/commute/protocol/typetest"
)

// highScore is a type that keeps the highest score that it was offered.
func highScore() (*protocol.Type[int], *protocol.Op[int, int, int]) {
	typ := protocol.NewType[int]("high score")
	offer := protocol.Define(typ, "offer", func(best *int, score int) (old int) {
		old, *best = *best, max(*best, score)
		return old
	})
	reset := protocol.Define(typ, "reset", func(best *int, to int) protocol.None {
		*best = to
		return protocol.None{}
	}).InverseOnly()
	read := protocol.Define(typ, "read", func(best *int, _ protocol.None) int { return *best }).ReadOnly()

	offer.Inverse(func(score, old int) protocol.Call {
		if score > old {
			return reset.With(old)
		}
		return protocol.Null
	})
	protocol.Commute(read, read)
	protocol.CommuteOut(offer, read, func(score, old int, _ protocol.None) bool { return score <= old })
	protocol.Deduce(read, offer, func(_ protocol.None, best, score int) (int, bool) { return best, score <= best })
	return typ, offer
}

func ExampleCheck() {
	t := new(testing.T) // in a test, the test's own
	typ, offer := highScore()
	report := typetest.Check(t, typ, typetest.Args(offer, rapid.IntRange(0, 5)))
	fmt.Println(len(report.Missed), "pairs missed")
	// Output: 0 pairs missed
}

func ExampleTable() {
	typ, _ := highScore()
	fmt.Print(typetest.Table(typ))
	// Output:
	// | Held | `offer` | `read` |
	// | --- | --- | --- |
	// | `offer` | no | result |
	// | `read` (reads) | deduced | yes |
}
