package codec_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/commute/commute/internal/codec"
	"github.com/commute/commute/journal"
)

// refusesStrings checks that an M cannot be read if an earlier version of it had
// written a string for each of the field numbers.
func refusesStrings[M proto.Message](t *testing.T, empty M, words string, numbers ...protowire.Number) {
	t.Helper()
	var wire []byte
	for _, number := range numbers {
		wire = protowire.AppendString(protowire.AppendTag(wire, number, protowire.BytesType), "")
	}
	data, _ := codec.For[M]().Encode(empty) // it ends with an empty byte string
	data[len(data)-1] += byte(len(wire))
	if got, err := codec.For[M]().Decode(slices.Concat(data, wire)); !errors.Is(err, journal.ErrIncompatible) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v and %v, want ErrIncompatible with %q", got, err, words)
	}
}

func TestSeveralProtobufValuesAreNotReadAsOne(t *testing.T) {
	refusesStrings(t, &wrapperspb.StringValue{}, "field value", 1, 1) // it was repeated
	refusesStrings(t, &structpb.Value{}, "field struct_value", 3, 5)  // they were in no oneof
}
