package objects

import (
	"math"

	"github.com/commute/commute/protocol"
)

// kind is embedded by each kind, which gives it Name and lets actors.WithKinds
// take it, without an exported field.
type kind[S any] = protocol.Kind[S]

type none = protocol.None

// unless is an inverse that is NULL when nothing changed.
func unless(unchanged bool, inverse protocol.Call) protocol.Call {
	if unchanged {
		return protocol.Null
	}
	return inverse
}

// atMost turns a count into a gauge's reading, which rises as the count falls.
func atMost(count int) uint64 { return math.MaxUint64 - uint64(count) }

func oneIf(yes bool) int {
	if yes {
		return 1
	}
	return 0
}

// lookFirst runs a write that may turn out to change nothing. The tables cannot
// know that beforehand, so if the write would wait, look says whether it is needed:
// a Len that is open then holds up only the writes that would change its answer.
// idle gives the result of a write that is not needed.
func lookFirst[S, In, Out any](
	tx protocol.Tx, ref protocol.Ref[S], in In,
	write, look *protocol.Op[S, In, Out], idle func(seen Out) (result Out, ok bool),
) (Out, error) {
	out, done, err := write.Try(tx, ref, in)
	if done || err != nil {
		return out, err
	}
	err = ref.Steps(tx, func(tx protocol.Tx) error {
		seen, err := look.Do(tx, ref, in)
		if out, done = idle(seen); !done && err == nil {
			out, err = write.Do(tx, ref, in)
		}
		return err
	})
	return out, err
}
