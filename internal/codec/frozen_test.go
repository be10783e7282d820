package codec

import (
	"reflect"
	"strings"
	"testing"
)

// selfish points into itself once it is read, as a list.List does.
type selfish struct {
	room [8]byte
	text []byte
}

func (s *selfish) MarshalBinary() ([]byte, error) { return s.text, nil }

func (s *selfish) UnmarshalBinary(data []byte) error {
	s.text = append(s.room[:0], data...)
	return nil
}

func TestThawedValuesOutliveLaterThaws(t *testing.T) {
	type row struct {
		Name  string
		Bytes []byte
		Any   any
		Own   selfish
	}
	var got []row
	fills := []string{"a", "b", strings.Repeat("c", maxShared), "d"}
	for _, fill := range fills {
		own := selfish{text: []byte(fill[:1])}
		thawed, err := Thaw(must(Freeze(row{fill, []byte(fill), []byte(fill), own})))
		if got = append(got, thawed); err != nil {
			t.Fatal(err)
		}
	}
	for i, fill := range fills {
		if r := got[i]; r.Name != fill || string(r.Bytes) != fill || !reflect.DeepEqual(r.Any, []byte(fill)) || string(r.Own.text) != fill[:1] {
			t.Errorf("row %d has become %.20v", i, r)
		}
	}
}

func TestAStringInPiecesIsThawedWhole(t *testing.T) {
	pieces := []byte{majorText | indefinite, majorText | 2, 'a', 'b', majorText | 1, 'c', cborBreak}
	if got, err := Thaw(Frozen[string]{string(pieces)}); got != "abc" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}
