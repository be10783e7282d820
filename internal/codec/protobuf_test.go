package codec_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/cmd/protoc-gen-go/testdata/proto2"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/gofeaturespb"
	"google.golang.org/protobuf/types/known/durationpb"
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
	data, _ := codec.For[M]().Encode(empty) // it ends with an empty byte string, and no kinds
	end := len(data) - 1
	data[end-1] += byte(len(wire))
	if got, err := codec.For[M]().Decode(slices.Concat(data[:end], wire, data[end:])); !errors.Is(err, journal.ErrIncompatible) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v and %v, want ErrIncompatible with %q", got, err, words)
	}
}

func TestSeveralProtobufValuesAreNotReadAsOne(t *testing.T) {
	refusesStrings(t, &wrapperspb.StringValue{}, "field value", 1, 1) // it was repeated
	refusesStrings(t, &structpb.Value{}, "field struct_value", 3, 5)  // they were in no oneof
}

// edited reads a message as if Now were a later version of it.
func edited[Now, Then proto.Message](t *testing.T, stored Then) (Now, error) {
	t.Helper()
	data, err := codec.For[Then]().Encode(stored)
	if err != nil {
		t.Fatal(err)
	}
	name := func(m proto.Message) []byte {
		data, _ := codec.For[string]().Encode(string(proto.MessageName(m)))
		return data[1:]
	}
	v, err := codec.For[Now]().Decode(bytes.Replace(data, name(stored), name(*new(Now)), 1))
	return codec.As[Now](v), err
}

func TestAProtobufFieldIsNotReadAsAnotherTypeOfOneWireForm(t *testing.T) {
	list := &structpb.ListValue{Values: []*structpb.Value{structpb.NewBoolValue(true)}}
	for name, err := range map[string]error{
		"signed as unsigned": errOf(edited[*wrapperspb.UInt64Value](t, wrapperspb.Int64(-1))),
		"integer as bool":    errOf(edited[*wrapperspb.BoolValue](t, wrapperspb.Int32(1))),
		"bytes as string":    errOf(edited[*wrapperspb.StringValue](t, wrapperspb.Bytes([]byte("a")))),
		"message as bytes":   errOf(edited[*wrapperspb.BytesValue](t, list)),
		"another message":    errOf(edited[*structpb.ListValue](t, &descriptorpb.FileDescriptorSet{File: []*descriptorpb.FileDescriptorProto{{}}})),
		"too large":          errOf(edited[*wrapperspb.Int32Value](t, wrapperspb.Int64(1<<40))),
	} {
		if !errors.Is(err, journal.ErrIncompatible) || !strings.Contains(err.Error(), "field value") {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if got, err := edited[*durationpb.Duration](t, wrapperspb.Int32(-5)); err != nil || got.GetSeconds() != -5 {
		t.Errorf("widened: got %v and %v", got, err)
	}
	if got, err := edited[*wrapperspb.Int64Value](t, wrapperspb.UInt32(5)); err != nil || got.GetValue() != 5 {
		t.Errorf("unsigned and widened: got %v and %v", got, err)
	}
}

func TestAProtobufMessageThatIsTooDeepToReadIsRefused(t *testing.T) {
	nested := func(levels int) *structpb.Value { // each is two messages and a map's entry
		v := structpb.NewNullValue()
		for range levels {
			v = structpb.NewStructValue(&structpb.Struct{Fields: map[string]*structpb.Value{"a": v}})
		}
		return v
	}
	if got, err := reread[*structpb.Value](t, nested(499)); err != nil || !proto.Equal(got, nested(499)) {
		t.Error(err)
	}
	if _, err := codec.Freeze(nested(1500)); !errors.Is(err, codec.ErrUnstorable) || !strings.Contains(err.Error(), "nested") {
		t.Errorf("got %v", err)
	}
}

// A list of pairs has the wire form of a map.
func TestAProtobufListIsNotReadAsAMapThatLosesItems(t *testing.T) {
	pairs := func(names ...string) *descriptorpb.FileDescriptorSet {
		list := &descriptorpb.FileDescriptorSet{}
		for _, name := range names {
			list.File = append(list.File, &descriptorpb.FileDescriptorProto{Name: &name})
		}
		return list
	}
	if got, err := edited[*structpb.Struct](t, pairs("a", "b", "")); err != nil || len(got.GetFields()) != 3 {
		t.Errorf("got %v and %v", got, err)
	}
	unnamed := pairs("", "")
	unnamed.File[0].Name = nil
	for _, list := range []*descriptorpb.FileDescriptorSet{pairs("a", "b", "a"), unnamed} {
		if got, err := edited[*structpb.Struct](t, list); !errors.Is(err, journal.ErrIncompatible) || !strings.Contains(err.Error(), "field fields") {
			t.Errorf("%v: got %v and %v", list, got, err)
		}
	}
}

// wasZigzag checks that a message's one scalar cannot be read if it was stored as a sint32.
func wasZigzag[M proto.Message](t *testing.T, m M, words string) {
	t.Helper()
	reads(t, m, m)
	data, _ := codec.For[M]().Encode(m) // it ends with that kind
	data[len(data)-1] = byte(protoreflect.Sint32Kind)
	if got, err := codec.For[M]().Decode(data); !errors.Is(err, journal.ErrIncompatible) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v and %v, want ErrIncompatible with %q", got, err, words)
	}
}

func TestTheTypesInsideAGroupOrAnExtensionAreChecked(t *testing.T) {
	wasZigzag(t, &proto2.FieldTestMessage{Optionalgroup: &proto2.FieldTestMessage_OptionalGroup{OptionalGroup: new("a")}}, "optional_group")
	extended := new(descriptorpb.FeatureSet)
	proto.SetExtension(extended, gofeaturespb.E_Go, &gofeaturespb.GoFeatures{LegacyUnmarshalJsonEnum: new(true)})
	wasZigzag(t, extended, "go.legacy_unmarshal_json_enum")
}
