package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// viewer recovers and prints the objects of one built-in type.
type viewer struct {
	def   *adt.Type
	print printer
}

// printer writes a value as JSON. It is given the parts of a state, as docs/journal.md
// lists them, in their generic form. An initial state has none.
type printer func(t *tool, parts []any)

// builtIn gives a new viewer for the type of that name. A new type needs one line here.
func builtIn(typeName string) (_ viewer, ok bool) {
	const name = "shown"
	for _, b := range []struct {
		kind  protocol.AnyKind
		print printer
	}{
		{objects.Values[unknown](name), single("null", itemJSON)},
		{objects.Accounts(name), single("0", valueJSON)},
		{objects.Counters(name), single("0", valueJSON)},
		{objects.Bools(name), single("false", valueJSON)},
		{objects.Reals(name), single(`"0"`, valueJSON)},
		{objects.Stacks[unknown](name), (*tool).printStack},
		{objects.Queues[unknown](name), (*tool).printItems},
		{objects.WorkQueues[unknown](name), (*tool).printWorkQueue},
		{objects.Sets[unknown](name), (*tool).printSet},
		{objects.Maps[unknown, unknown](name), entries("Key", "Value")},
		{objects.Relations(name, func(row unknown) unknown { return row }), entries("ID", "Row")},
		{objects.Files(name), (*tool).printFile},
		{objects.Flights(name), (*tool).printFlight},
		{objects.Timers[unknown](name), (*tool).printTimers},
		{onceKeys(name), single("null", keyJSON)},
	} {
		if kind, err := adt.KindOf(b.kind); err == nil && kind.Type.Name == typeName {
			return viewer{kind.Type, b.print}, true
		}
	}
	return viewer{}, false
}

// onceKey is the state of the runtime's own type for the keys of RunOnce and Once.
type onceKey struct {
	Until           int64
	Request, Result []byte
}

// ConvertStored reads the first release's state, which was also its argument of keep.
func (k *onceKey) ConvertStored(until int64) error {
	k.Until = until
	return nil
}

// onceKeys has what the journal needs of that type.
func onceKeys(name string) protocol.AnyKind {
	t := protocol.NewType[onceKey]("once")
	protocol.Define(t, "keep", func(k *onceKey, to onceKey) protocol.None {
		*k = to
		return protocol.None{}
	}).InverseOnly()
	return t.Kind(name)
}

func keyJSON(part any) string {
	fields, _ := part.(map[any]any)
	text := `{"expires": ` + valueJSON(time.Unix(0, integer(fields["Until"])).UTC())
	if digest, _ := fields["Request"].([]byte); len(digest) > 0 {
		text += fmt.Sprintf(`, "request_sha256": "%x", "result": %s`, digest, itemJSON(fields["Result"]))
	}
	return text + "}"
}

func (t *tool) printTimers(parts []any) {
	printList(t, parts, func(part any) string {
		fields, _ := part.(map[any]any)
		var at time.Time
		if both, _ := fields["At"].([]any); len(both) == 2 {
			at = time.Unix(integer(both[0]), integer(both[1])).UTC()
		}
		return fmt.Sprintf(`{"key": %s, "at": %s, "item": %s, "tries": %d}`,
			valueJSON(fields["Key"]), valueJSON(at), itemJSON(fields["Item"]), integer(fields["Tries"]))
	})
}

// single prints a state of one part at most.
func single(initial string, format func(any) string) printer {
	return func(t *tool, parts []any) {
		if len(parts) == 0 {
			t.printf("%s", initial)
		} else {
			t.printf("%s", format(parts[0]))
		}
	}
}

func printList[T any](t *tool, list []T, format func(T) string) {
	var s separator
	t.printf("[")
	for _, x := range list {
		t.printf("%s  %s", s.next(), format(x))
	}
	t.printf("]")
}

func (t *tool) printItems(parts []any) { printList(t, parts, itemJSON) }

func (t *tool) printStack(parts []any) {
	slices.Reverse(parts)
	t.printItems(parts)
}

func (t *tool) printWorkQueue(parts []any) { printList(t, sortedItems(parts), sortable.String) }

// printSet gives 0 and −0, which are one item, once.
func (t *tool) printSet(parts []any) {
	zero := func(s sortable) bool { return s.json == "0" || s.json == "-0" }
	items := slices.CompactFunc(sortedItems(parts), func(a, b sortable) bool { return zero(a) && zero(b) && a.json != b.json })
	printList(t, items, sortable.String)
}

func sortedItems(parts []any) []sortable {
	items := make([]sortable, len(parts))
	for i, part := range parts {
		items[i] = sortableOf(opened(part))
	}
	slices.SortFunc(items, sortable.compare)
	return items
}

// entries prints parts that have a key and an item in the fields of those names.
func entries(keyField, itemField string) printer {
	type entry struct {
		key  sortable
		item any
	}
	return func(t *tool, parts []any) {
		all := make([]entry, len(parts))
		for i, part := range parts {
			fields, _ := part.(map[any]any)
			all[i] = entry{sortableOf(fields[keyField]), fields[itemField]}
		}
		slices.SortFunc(all, func(a, b entry) int { return a.key.compare(b.key) })
		printList(t, all, func(e entry) string { return `{"key": ` + e.key.json + `, "value": ` + itemJSON(e.item) + "}" })
	}
}

// printFile joins the pages that touch, and leaves out the gaps, which can be of any size.
func (t *tool) printFile(parts []any) {
	type extent struct {
		offset int64
		data   []byte
	}
	var (
		extents []extent
		size    int64
	)
	for _, part := range parts {
		offset, data := pair(part)
		if last := len(extents) - 1; last >= 0 && offset == size {
			extents[last].data = append(extents[last].data, data...)
		} else if rest := strings.TrimLeft(data, "\x00"); rest != "" {
			extents = append(extents, extent{offset + int64(len(data)-len(rest)), []byte(rest)})
		}
		size = offset + int64(len(data))
	}
	t.printf(`{"size": %d, "extents": `, size)
	printList(t, extents, func(e extent) string {
		return `{"offset": ` + valueJSON(e.offset) + `, "data": ` + jsonText(string(e.data)) + "}"
	})
	t.printf("}")
}

func (t *tool) printFlight(parts []any) {
	var seats int64
	if len(parts) > 0 {
		seats, _ = pair(parts[0])
		parts = parts[1:]
	}
	t.printf(`{"seats": %d, "passengers": `, seats)
	printList(t, parts, func(part any) string {
		seat, passenger := pair(part)
		return `{"seat": ` + valueJSON(seat) + `, "passenger": ` + jsonText(passenger) + "}"
	})
	t.printf("}")
}

// pair reads a part of the form [integer, text].
func pair(part any) (n int64, text string) {
	if both, _ := part.([]any); len(both) == 2 {
		n = integer(both[0])
		text, _ = both[1].(string)
	}
	return n, text
}

// integer reads what was stored from an int64.
func integer(v any) int64 {
	negative, _ := v.(int64)
	positive, _ := v.(uint64)
	return cmp.Or(negative, int64(positive))
}
