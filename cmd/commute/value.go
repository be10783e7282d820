package main

import (
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/commute/commute/internal/codec"
)

// anyCBOR takes all that a runtime can store. Its options are constant and valid.
var anyCBOR, _ = cbor.DecOptions{
	MaxNestedLevels:  4096,
	MaxArrayElements: math.MaxInt32,
	MaxMapPairs:      math.MaxInt32,
	UTF8:             cbor.UTF8DecodeInvalid,
}.DecMode()

// notation shows stored values without knowing their types.
type notation struct {
	json bool
	// users says that the value is a user's own: its bytes hold no item, and its
	// strings may be compound keys.
	users bool
	// embedded counts the byte strings that enclose the value.
	embedded int
}

// show gives the bytes themselves if they have no generic form, as a map whose
// keys are structs has not.
func (n notation) show(data []byte) string {
	var v any
	if err := anyCBOR.Unmarshal(codec.Plain(data), &v); err != nil {
		return n.bytes(data)
	}
	return n.value(v)
}

func (n notation) value(v any) string {
	switch v := v.(type) {
	case nil:
		return "null"
	case bool, int64, uint64, json.Number:
		return fmt.Sprint(v)
	case big.Int:
		return v.String()
	case float64:
		if n.json && (math.IsNaN(v) || math.IsInf(v, 0)) {
			return n.value(fmt.Sprint(v))
		}
		return fmt.Sprint(v)
	case string:
		if n.users {
			if parts, ok := compoundParts(v); ok {
				return n.value(parts)
			}
		}
		if n.json {
			return jsonText(v)
		}
		return strconv.Quote(v)
	case time.Time:
		return n.value(v.Format(time.RFC3339Nano))
	case cbor.ByteString:
		return n.bytes([]byte(v))
	case []byte:
		return n.item(v)
	case cbor.Tag:
		return n.value(map[any]any{"tag": v.Number, "content": v.Content})
	case []any:
		items := make([]string, len(v))
		for i, item := range v {
			items[i] = n.value(item)
		}
		return "[" + strings.Join(items, ", ") + "]"
	case map[any]any:
		var pairs []string
		for k, item := range v {
			key := n.value(k)
			if n.json && key[0] != '"' {
				key = jsonText(key)
			}
			pairs = append(pairs, key+": "+n.value(item))
		}
		slices.Sort(pairs)
		return "{" + strings.Join(pairs, ", ") + "}"
	}
	return n.value(fmt.Sprint(v))
}

// item looks into a byte string, which is how a container holds a user's value.
func (n notation) item(b []byte) string {
	const deepest = 4
	var v any
	if n.embedded++; n.users || n.embedded > deepest || anyCBOR.Unmarshal(codec.Plain(b), &v) != nil {
		return n.bytes(b)
	}
	if n.json {
		return `{"item": ` + n.value(v) + "}"
	}
	return "<<" + n.value(v) + ">>"
}

func (n notation) bytes(b []byte) string {
	if n.json {
		return jsonBytes(b)
	}
	return fmt.Sprintf("h'%x'", b)
}
