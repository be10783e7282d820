package codec_test

import "testing"

// A fork has two paths to what it holds, so fork8 has 2 to the 40th.
type (
	fork[T any] struct{ A, B *T }
	fork1       = fork[fork[fork[fork[fork[int]]]]]
	fork2       = fork[fork[fork[fork[fork[fork1]]]]]
	fork3       = fork[fork[fork[fork[fork[fork2]]]]]
	fork4       = fork[fork[fork[fork[fork[fork3]]]]]
	fork5       = fork[fork[fork[fork[fork[fork4]]]]]
	fork6       = fork[fork[fork[fork[fork[fork5]]]]]
	fork7       = fork[fork[fork[fork[fork[fork6]]]]]
	fork8       = fork[fork[fork[fork[fork[fork7]]]]]
)

func TestATypeIsLookedAtOnceHoweverManyPathsLeadToIt(t *testing.T) { stores(t, fork8{}) }
