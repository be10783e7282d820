package codec

import (
	"errors"
	"testing"
)

// colour is checked when it is read, and has no marshaler.
type colour string

func (c *colour) UnmarshalText(text []byte) error {
	if *c = colour(text); *c != "red" {
		return errors.New("no such colour")
	}
	return nil
}

type (
	Draft   struct{ ID int }
	Final   struct{ ID int }
	article struct {
		Draft `json:"-"`
		Final
	}
)

func refreshesTo[T any](t *testing.T, format1 string, want T) {
	t.Helper()
	frozen, err := Freeze(want)
	if got := (Memo{}).afresh(For[T](), []byte(format1)); err != nil || string(got) != frozen.data {
		t.Errorf("%T: got %q, want %q (%v)", want, got, frozen.data, err)
	}
}

func TestAnOldValueComesToEqualANewOne(t *testing.T) {
	refreshesTo(t, "\x63red", colour("red"))
	refreshesTo(t, "\xa1\x62ID\x07", article{Final: Final{7}})
}
