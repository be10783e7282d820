package codec

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

var messageType = reflect.TypeFor[proto.Message]()

// isMessage is false for a struct that only embeds a message.
func isMessage(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && reflect.PointerTo(t).Implements(messageType) &&
		!slices.ContainsFunc(slices.Collect(t.Fields()), func(f reflect.StructField) bool {
			return f.Anonymous && (f.Type.Implements(messageType) || reflect.PointerTo(f.Type).Implements(messageType))
		})
}

func messageIn(v reflect.Value) proto.Message { return v.Addr().Interface().(proto.Message) }

func appendMessage(to []byte, v reflect.Value) ([]byte, error) {
	if holdsItself(messageIn(v), v.Type()) {
		return to, errCycle
	}
	err := guard(v.Type(), "marshaler", func() error {
		m := messageIn(v)
		data, err := proto.MarshalOptions{Deterministic: true, AllowPartial: true}.Marshal(m)
		if err != nil {
			return err
		}
		to = append(to, tagProtobuf, majorArray|2)
		to = appendString(appendString(to, majorText, string(proto.MessageName(m))), majorBytes, data)
		return readMessage(reflect.New(v.Type()).Interface().(proto.Message), data)
	})
	return to, err
}

// holdsItself finds a cycle, on which protobuf's encoder would overflow the stack.
func holdsItself(m proto.Message, t reflect.Type) bool {
	var deep func(protoreflect.Message, int) bool
	deep = func(m protoreflect.Message, depth int) (found bool) {
		m.Range(func(f protoreflect.FieldDescriptor, v protoreflect.Value) bool {
			visit := func(v protoreflect.Value) bool {
				inner, ok := v.Interface().(protoreflect.Message)
				found = ok && (depth == protowire.DefaultRecursionLimit || deep(inner, depth+1))
				return !found
			}
			switch {
			case f.Message() == nil:
			case f.IsMap():
				v.Map().Range(func(_ protoreflect.MapKey, v protoreflect.Value) bool { return visit(v) })
			case f.IsList():
				for i := 0; i < v.List().Len() && visit(v.List().Get(i)); i++ {
				}
			default:
				visit(v)
			}
			return !found
		})
		return found
	}
	found := false
	_ = guard(t, "marshaler", func() error { found = deep(m.ProtoReflect(), 0); return nil }) // Marshal reports it
	return found
}

func (d *decoder) messageParts() (name protoreflect.FullName, data []byte, err error) {
	if d.accept(majorArray|2) && d.major() == majorText {
		if name = protoreflect.FullName(d.content()); d.major() == majorBytes {
			return name, d.content(), nil
		}
	}
	return "", nil, errors.New("a protobuf message is malformed")
}

func (d *decoder) message(v reflect.Value) error {
	name, data, err := d.messageParts()
	if err != nil {
		return err
	}
	return guard(v.Type(), "unmarshaler", func() error {
		if want := proto.MessageName(messageIn(v)); name != want {
			return fmt.Errorf("the protobuf message %s is stored, and cannot be read as %s", name, want)
		}
		return readMessage(messageIn(v), data)
	})
}

// registeredMessage reads a message as the type that the program has for its name.
func (d *decoder) registeredMessage() (reflect.Value, error) {
	name, data, err := d.messageParts()
	if err != nil {
		return reflect.Value{}, err
	}
	t, err := protoregistry.GlobalTypes.FindMessageByName(name)
	if err != nil {
		return reflect.Value{}, fmt.Errorf("the protobuf message %s is stored, and the program does not have it", name)
	}
	m := t.New().Interface()
	return reflect.ValueOf(m), readMessage(m, data)
}

func readMessage(m proto.Message, data []byte) error {
	if err := (proto.UnmarshalOptions{AllowPartial: true}).Unmarshal(data, m); err != nil {
		return err
	}
	return checkWire(m.ProtoReflect().Descriptor(), data)
}

// checkWire finds what protobuf lets pass in silence: a field that is stored as
// another wire type, which it hides, an integer that it cuts short, and several values
// where it keeps one. The data has been parsed once already.
func checkWire(message protoreflect.MessageDescriptor, data []byte) error {
	var filled []protoreflect.FullName // the fields and oneofs that have their one value
	for len(data) > 0 {
		number, wire, n := protowire.ConsumeTag(data)
		value := data[n : n+protowire.ConsumeFieldValue(number, wire, data[n:])]
		data = data[n+len(value):]
		f := message.Fields().ByNumber(number)
		if f == nil {
			continue
		}
		place, err := f.FullName(), checkField(f, wire, value)
		if oneof := f.ContainingOneof(); oneof != nil {
			place = oneof.FullName()
		}
		if err == nil && slices.Contains(filled, place) {
			err = fmt.Errorf("several values are stored, and %s holds one", place)
		}
		if err != nil {
			return within(err, ".%s", f.Name())
		}
		if f.Cardinality() != protoreflect.Repeated {
			filled = append(filled, place)
		}
	}
	return nil
}

func checkField(f protoreflect.FieldDescriptor, wire protowire.Type, value []byte) error {
	want := wireType(f.Kind())
	if wire == protowire.BytesType && (want == wire || f.IsList()) {
		value, _ = protowire.ConsumeBytes(value)
	} else if wire != want {
		return fmt.Errorf("it is stored as another type, and cannot be read as %v", f.Kind())
	}
	if f.Kind() == protoreflect.MessageKind {
		return checkWire(f.Message(), value)
	}
	for want == protowire.VarintType && len(value) > 0 {
		u, n := protowire.ConsumeVarint(value)
		fits := true
		switch value = value[n:]; f.Kind() {
		case protoreflect.BoolKind:
			fits = u <= 1
		case protoreflect.Int32Kind, protoreflect.EnumKind:
			fits = int64(u) == int64(int32(u))
		case protoreflect.Uint32Kind, protoreflect.Sint32Kind:
			fits = u <= math.MaxUint32
		}
		if !fits {
			return fmt.Errorf("%d is stored, and does not fit in %v", int64(u), f.Kind())
		}
	}
	return nil
}

func wireType(kind protoreflect.Kind) protowire.Type {
	switch kind {
	case protoreflect.StringKind, protoreflect.BytesKind, protoreflect.MessageKind:
		return protowire.BytesType
	case protoreflect.Fixed32Kind, protoreflect.Sfixed32Kind, protoreflect.FloatKind:
		return protowire.Fixed32Type
	case protoreflect.Fixed64Kind, protoreflect.Sfixed64Kind, protoreflect.DoubleKind:
		return protowire.Fixed64Type
	case protoreflect.GroupKind:
		return protowire.StartGroupType
	}
	return protowire.VarintType
}
