package codec

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"math"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

// fieldKinds has the type of each field that a message has a value for. It is stored with the
// message, since many types share one wire form: 5 as an int32 is −3 as a sint32.
type fieldKinds map[protowire.Number]fieldKind

type fieldKind struct {
	kind   protoreflect.Kind
	fields fieldKinds // of a message, or of all the messages in a list
	name   uint32     // under nameNumber, a checksum of the full name of the message that has these fields
}

// nameNumber is no field's.
const nameNumber protowire.Number = 0

// append writes a map from each number to its kind, or for a message to such a map.
func (k fieldKinds) append(to []byte) []byte {
	to = appendHead(to, majorMap, uint64(len(k)))
	for _, number := range slices.Sorted(maps.Keys(k)) {
		if to = appendInt(to, int64(number)); number == nameNumber {
			to = appendInt(to, int64(k[number].name))
		} else if k[number].fields != nil {
			to = k[number].fields.append(to)
		} else {
			to = appendInt(to, int64(k[number].kind))
		}
	}
	return to
}

// fieldKinds is the reverse of append. It gives nil for anything else.
func (r *reader) fieldKinds() fieldKinds {
	if r.major() != majorMap || r.peek()&infoMask == indefinite {
		return nil
	}
	kinds := fieldKinds{}
	for range r.head() {
		if r.major() != majorUint {
			return nil
		}
		number, stored := protowire.Number(r.head()), fieldKind{kind: protoreflect.MessageKind}
		if r.major() == majorUint && number == nameNumber {
			stored = fieldKind{name: uint32(r.head())}
		} else if r.major() == majorUint {
			stored.kind = protoreflect.Kind(r.head())
		} else {
			stored.fields = r.fieldKinds()
		}
		if kinds[number] = stored; stored.kind == protoreflect.MessageKind && stored.fields == nil {
			return nil
		}
	}
	return kinds
}

func isSigned(k protoreflect.Kind) bool {
	return k == protoreflect.Int32Kind || k == protoreflect.Int64Kind || k == protoreflect.EnumKind
}

// keepsMeaning reports whether a value of one type means the same as another, if it fits.
func keepsMeaning(then, now protoreflect.Kind) bool {
	plain := func(k protoreflect.Kind) bool {
		return isSigned(k) || k == protoreflect.Uint32Kind || k == protoreflect.Uint64Kind
	}
	zigzag := func(k protoreflect.Kind) bool { return k == protoreflect.Sint32Kind || k == protoreflect.Sint64Kind }
	return then == now || plain(then) && plain(now) || zigzag(then) && zigzag(now)
}

// checkWire finds what protobuf lets pass in silence: a field that is stored as another
// type, an integer that it cuts short, and several values where it keeps one. The data
// has been parsed once already. The fields that kinds lacks are added to it.
func checkWire(message protoreflect.MessageDescriptor, data []byte, kinds fieldKinds) error {
	var filled []protoreflect.FullName // the fields and oneofs that have their one value
	keys := map[entryKey]bool{}
	for len(data) > 0 {
		number, wire, n := protowire.ConsumeTag(data)
		value := data[n : n+protowire.ConsumeFieldValue(number, wire, data[n:])]
		data = data[n+len(value):]
		f := fieldOf(message, number)
		if f == nil {
			continue
		}
		place, err := f.FullName(), checkField(f, wire, value, kinds)
		if oneof := f.ContainingOneof(); oneof != nil {
			place = oneof.FullName()
		}
		if err == nil && slices.Contains(filled, place) {
			err = fmt.Errorf("several values are stored, and %s holds one", place)
		}
		if err == nil && f.IsMap() {
			key := entryKey{number, keyOfEntry(value)}
			if keys[key] {
				err = errors.New("several values are stored for one key, and a map holds one")
			}
			keys[key] = true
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

// fieldOf returns a message's field, or an extension of it that the program has, or nil.
func fieldOf(message protoreflect.MessageDescriptor, number protowire.Number) protoreflect.FieldDescriptor {
	if !message.ExtensionRanges().Has(number) {
		return message.Fields().ByNumber(number)
	}
	if extension, err := protoregistry.GlobalTypes.FindExtensionByNumber(message.FullName(), number); err == nil {
		return extension.TypeDescriptor()
	}
	return nil
}

// entryKey is a key of the map that has that field number.
type entryKey struct {
	of  protowire.Number
	key string
}

// keyOfEntry gives the wire form of the key in a map's entry, or "" for a zero one, which may be left out.
func keyOfEntry(entry []byte) string {
	for entry, _ = protowire.ConsumeBytes(entry); len(entry) > 0; {
		number, wire, n := protowire.ConsumeTag(entry)
		value := entry[n : n+protowire.ConsumeFieldValue(number, wire, entry[n:])]
		if entry = entry[n+len(value):]; number == 1 {
			return string(bytes.TrimRight(value, "\x00"))
		}
	}
	return ""
}

func checkField(f protoreflect.FieldDescriptor, wire protowire.Type, value []byte, kinds fieldKinds) error {
	kind := f.Kind()
	if kind == protoreflect.GroupKind { // which its wire type tells from a message
		kind = protoreflect.MessageKind
	}
	stored, known := kinds[f.Number()]
	if !known {
		if stored.kind = kind; kind == protoreflect.MessageKind {
			stored.fields = fieldKinds{}
		}
		kinds[f.Number()] = stored
	}
	if !keepsMeaning(stored.kind, kind) {
		return fmt.Errorf("it is stored as %v, and cannot be read as %v", stored.kind, f.Kind())
	}
	want := wireType(f.Kind())
	switch packed := f.IsList() && want != protowire.StartGroupType; {
	case wire == protowire.BytesType && (want == wire || packed):
		value, _ = protowire.ConsumeBytes(value)
	case wire != want:
		return fmt.Errorf("it is stored as another type, and cannot be read as %v", f.Kind())
	case wire == protowire.StartGroupType:
		value, _ = protowire.ConsumeGroup(f.Number(), value)
	}
	// A map's entry and a group are named after their field, which may be renamed.
	if f.Kind() == protoreflect.MessageKind && !f.IsMap() {
		name := crc32.ChecksumIEEE([]byte(f.Message().FullName()))
		if was, named := stored.fields[nameNumber]; named && was.name != name {
			return fmt.Errorf("it is stored as another message, and cannot be read as %s", f.Message().FullName())
		}
		stored.fields[nameNumber] = fieldKind{name: name}
	}
	if kind == protoreflect.MessageKind {
		return checkWire(f.Message(), value, stored.fields)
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
		if !fits || isSigned(stored.kind) != isSigned(f.Kind()) && int64(u) < 0 {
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
