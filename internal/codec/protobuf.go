package codec

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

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
	if tooDeep(messageIn(v), v.Type()) {
		return to, fmt.Errorf("it contains itself, or %w", errTooDeep)
	}
	err := guard(v.Type(), "marshaler", func() error {
		m := messageIn(v)
		data, err := proto.MarshalOptions{Deterministic: true, AllowPartial: true}.Marshal(m)
		if err != nil {
			return err
		}
		kinds := fieldKinds{}
		err = readMessage(reflect.New(v.Type()).Interface().(proto.Message), data, kinds)
		to = append(to, tagProtobuf, majorArray|3)
		to = kinds.append(appendString(appendString(to, majorText, string(proto.MessageName(m))), majorBytes, data))
		return err
	})
	return to, err
}

// tooDeep finds a cycle, on which protobuf's encoder would overflow the stack, and
// a message whose fieldKinds would be nested too deep to read.
func tooDeep(m proto.Message, t reflect.Type) bool {
	var deep func(protoreflect.Message, int) bool
	deep = func(m protoreflect.Message, depth int) (found bool) {
		m.Range(func(f protoreflect.FieldDescriptor, v protoreflect.Value) bool {
			visit := func(v protoreflect.Value) bool {
				inner, ok := v.Interface().(protoreflect.Message)
				found = ok && (depth == maxDepth || deep(inner, depth+1))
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

func (d *decoder) messageParts() (name protoreflect.FullName, data []byte, kinds fieldKinds, err error) {
	if d.accept(majorArray|3) && d.major() == majorText {
		if name = protoreflect.FullName(d.content()); d.major() == majorBytes {
			if data, kinds = d.content(), d.fieldKinds(); kinds != nil {
				return name, data, kinds, nil
			}
		}
	}
	return "", nil, nil, errors.New("a protobuf message is malformed")
}

func (d *decoder) message(v reflect.Value) error {
	name, data, kinds, err := d.messageParts()
	if err != nil {
		return err
	}
	return guard(v.Type(), "unmarshaler", func() error {
		if want := proto.MessageName(messageIn(v)); name != want {
			return fmt.Errorf("the protobuf message %s is stored, and cannot be read as %s", name, want)
		}
		return readMessage(messageIn(v), data, kinds)
	})
}

// registeredMessage reads a message as the type that the program has for its name.
func (d *decoder) registeredMessage() (reflect.Value, error) {
	name, data, kinds, err := d.messageParts()
	if err != nil {
		return reflect.Value{}, err
	}
	t, err := protoregistry.GlobalTypes.FindMessageByName(name)
	if err != nil {
		return reflect.Value{}, fmt.Errorf("the protobuf message %s is stored, and the program does not have it", name)
	}
	m := t.New().Interface()
	return reflect.ValueOf(m), readMessage(m, data, kinds)
}

func readMessage(m proto.Message, data []byte, kinds fieldKinds) error {
	if err := (proto.UnmarshalOptions{AllowPartial: true}).Unmarshal(data, m); err != nil {
		return err
	}
	return checkWire(m.ProtoReflect().Descriptor(), data, kinds)
}
