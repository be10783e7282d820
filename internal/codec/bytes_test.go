package codec_test

import (
	"slices"
	"testing"

	"github.com/commute/commute/internal/codec"
)

// Both enums are stored by name. The second has a new one in the middle.
type (
	role1 uint8
	role2 uint8
)

var roles1, roles2 = []string{"guest", "user"}, []string{"guest", "admin", "user"}

func (r role1) MarshalText() ([]byte, error) { return []byte(roles1[r]), nil }
func (r role2) MarshalText() ([]byte, error) { return []byte(roles2[r]), nil }

func (r *role1) UnmarshalText(text []byte) error {
	*r = role1(slices.Index(roles1, string(text)))
	return nil
}

func (r *role2) UnmarshalText(text []byte) error {
	*r = role2(slices.Index(roles2, string(text)))
	return nil
}

func TestAListOfOneByteEnumsGoesByTheirMarshalers(t *testing.T) {
	widens(t, role1(1), role2(2))
	widens(t, []role1{1, 0}, []role2{2, 0})
	widens(t, [1]role1{1}, [1]role2{2})
	widens(t, []uint8{1}, []role1{1})
	if got, err := codec.For[[]role1]().Decode([]byte{0x41, 1}); err != nil || !slices.Equal(got.([]role1), []role1{1}) {
		t.Errorf("the first release's form: got %v and %v", got, err)
	}
}

type pairs []uint16

func (p *pairs) ConvertStored(old []byte) error {
	*p = pairs{uint16(old[0])<<8 | uint16(old[1])}
	return nil
}

func TestAListOfBytesWidens(t *testing.T) {
	widens(t, []uint8{1, 200}, []uint16{1, 200})
	widens(t, [2]uint8{1, 200}, [2]int{1, 200})
	widens(t, []byte{1, 2}, pairs{0x102})
	changes[[]int8](t, []uint8{200})
	changes[[]string](t, []byte("a"))
}
