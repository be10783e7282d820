package objects

import (
	"math"

	"github.com/commute/commute/protocol"
)

// kind is embedded by each kind, which gives it Name and lets actors.WithKinds
// take it, without an exported field.
type kind[S any] = protocol.Kind[S]

type none = protocol.None

// unless returns inverse, or NULL if the operation changed nothing.
func unless(unchanged bool, inverse protocol.Call) protocol.Call {
	if unchanged {
		return protocol.Null
	}
	return inverse
}

// atMost turns a count into a gauge's reading that rises as the count falls,
// because a request can only wait for a gauge to rise.
func atMost(count int) uint64 { return math.MaxUint64 - uint64(count) }

func oneIf(yes bool) int {
	if yes {
		return 1
	}
	return 0
}

// writeIfNeeded runs a write that may turn out to change nothing, such as the
// delete of an absent key. The tables cannot know that beforehand, so the write
// would wait for another transaction's Len. If it would wait, read runs first, and
// skip decides from what it saw whether to leave the write out, and with what result.
func writeIfNeeded[S, In, Out any](
	tx protocol.Tx, ref protocol.Ref[S], in In,
	write, read *protocol.Op[S, In, Out], skip func(seen Out) (result Out, ok bool),
) (Out, error) {
	out, done, err := write.Try(tx, ref, in)
	if done || err != nil {
		return out, err
	}
	err = ref.Steps(tx, func(tx protocol.Tx) error {
		seen, err := read.Do(tx, ref, in)
		if out, done = skip(seen); !done && err == nil {
			out, err = write.Do(tx, ref, in)
		}
		return err
	})
	return out, err
}
