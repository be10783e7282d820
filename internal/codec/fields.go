package codec

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// fields reads a struct.
func (d *decoder) fields(l *layout, v reflect.Value) error {
	start, dropped := d.at, len(d.dropped)
	err := d.ownFields(l, v)
	if err == nil && len(d.dropped) > dropped && !d.format1 {
		return d.movedFields(l, v, start, dropped)
	}
	return err
}

func (d *decoder) ownFields(l *layout, v reflect.Value) error {
	listed := d.major() == majorArray
	n, ends := d.open()
	defer d.close(ends)
	if listed {
		return d.listedFields(l, v, n)
	}
	if l.converting != nil {
		return d.editedFields(l, v, n/2, 0)
	}
	// Most often the keys are the type's own, in its order.
	start, read := d.at, 0
	for ; !d.format1 && read < min(n/2, len(l.stored)) && bytes.HasPrefix(d.data[d.at:], l.stored[read].key); read++ {
		d.at += len(l.stored[read].key)
		if err := d.field(l.stored[read], v); err != nil {
			return err
		}
	}
	if 2*read == n && read == len(l.stored) {
		return nil
	}
	d.at = start
	return d.editedFields(l, v, n/2, read)
}

func (d *decoder) field(f *field, v reflect.Value) (err error) {
	if !d.format1 {
		d.accept(tagValid)
	}
	switch {
	case f.codec != nil:
		err = d.value(f.codec, f.in(v))
	case d.major() == majorMap:
		err = d.fields(of(f.in(v).Type()).fieldLayout(), f.in(v))
	default:
		err = fmt.Errorf("%s is stored, and cannot be read as an embedded struct", d.describe())
	}
	if err != nil {
		return within(err, ".%s", f.path)
	}
	return nil
}

// fieldLayout serves a struct that is embedded and not exported, whose own
// marshalers cannot be reached.
func (c *Codec) fieldLayout() *layout {
	if c.layout == nil {
		return new(layout)
	}
	return c.layout
}

func (d *decoder) listedFields(l *layout, v reflect.Value, n int) error {
	listed := l.stored
	if !l.compact {
		listed = slices.DeleteFunc(slices.Clone(listed), func(f *field) bool { return f.format1 == "" })
	}
	if n != len(listed) {
		return fmt.Errorf("%d fields are stored by position, and %v has %d", n, v.Type(), len(listed))
	}
	for _, f := range listed {
		if f.borrowed && d.accept(cborNull) {
			continue
		}
		if err := d.field(f, v); err != nil {
			return err
		}
	}
	return nil
}

// storedField is a field as it is stored. Its key starts at from, and its value at value.
type storedField struct {
	key             string
	from, value, to int
}

// fieldName consumes a key, if a field can have it.
func (r *reader) fieldName() (name string, ok bool) {
	switch r.major() {
	case majorText:
		return string(r.content()), true
	case majorUint:
		return "#" + strconv.FormatUint(r.head(), 10), true
	case majorNegative:
		return "#" + strconv.FormatInt(^int64(r.head()), 10), true
	}
	return "", false
}

// matched consumes n stored fields, and finds the type's field for each.
func (d *decoder) matched(l *layout, t reflect.Type, n int) (stored []storedField, found []*field, err error) {
	stored, keys := make([]storedField, n), make([]string, n)
	for i := range keys {
		from := d.at
		var ok bool
		if keys[i], ok = d.fieldName(); !ok {
			return nil, nil, errors.New("a map is stored, and cannot be read as " + t.String())
		}
		value := d.at
		d.item()
		stored[i] = storedField{keys[i], from, value, d.at}
	}
	found, err = l.match(keys, d.format1)
	return stored, found, err
}

// editedFields matches n stored fields to the type's. So many of the first have been read already.
func (d *decoder) editedFields(l *layout, v reflect.Value, n, read int) error {
	stored, found, err := d.matched(l, v.Type(), n)
	if err != nil {
		return err
	}
	end := d.at
	if err := d.matchNullables(l, v.Type(), stored, found); err != nil {
		return err
	}
	var unread []int
	for i := read; i < n; i++ {
		unread = append(unread, i)
		// An embedded struct that is stored whole keeps its field from a dropped one of that name.
		if outer := slices.IndexFunc(found, found[i].inside); outer >= 0 && d.supplies(stored[outer], found[outer], found[i]) {
			found[i] = nil
		}
	}
	for _, f := range l.converting {
		if !slices.Contains(found, f) && !slices.ContainsFunc(found, f.inside) {
			taken := f.gather(stored, found, d.format1)
			if err := d.gathered(f, v, stored, taken); err != nil {
				return err
			}
			unread = slices.DeleteFunc(unread, func(i int) bool { return slices.Contains(taken, i) })
		}
	}
	// A field that has moved into such a struct comes after it, or would be overwritten.
	slices.SortStableFunc(unread, func(i, j int) int { return found[i].depth() - found[j].depth() })
	for _, i := range unread {
		f, s := found[i], stored[i]
		if d.at = s.value; f == nil {
			d.dropped = append(d.dropped, droppedField{parseKey(s.key).path, s.value, s.to})
			continue
		}
		if f != l.exactly(s.key, d.format1) {
			d.changes++
		}
		if err := d.field(f, v); err != nil {
			return err
		}
	}
	for _, f := range l.stored {
		if !slices.Contains(found, f) && !f.borrowed && (!d.format1 || !f.omissible) {
			if d.changes++; d.added != nil {
				d.added[addedField{v.Type(), f.path}] = true
			}
		}
	}
	d.at = end
	return nil
}

// supplies reports whether what is stored for an embedded struct has a value for the field f inside it.
func (d *decoder) supplies(s storedField, outer, f *field) bool {
	inner := decoder{reader: reader{data: d.data, at: s.value}, format1: d.format1}
	if inner.major() != majorMap {
		return inner.peek() != cborNull
	}
	n, _ := inner.open()
	_, found, _ := inner.matched(of(outer.embeds).fieldLayout(), outer.embeds, n/2) // reading it gives the error
	rest := f.index[len(outer.index):]
	return slices.ContainsFunc(found, func(g *field) bool {
		return g != nil && len(g.index) <= len(rest) && slices.Equal(g.index, rest[:len(g.index)])
	})
}

// gather picks the stored fields that an embedded struct, or its former type, had spread
// among the outer one's.
func (f *field) gather(stored []storedField, found []*field, format1 bool) (taken []int) {
	var byPath []int
	for i, s := range stored {
		k := parseKey(s.key)
		if format1 {
			k = fieldKey{path: s.key, tags: []string{s.key}}
		}
		switch {
		case found[i] != nil && !found[i].inside(f):
		case !format1 && strings.HasPrefix(k.path, f.path+"."):
			byPath = append(byPath, i)
		case found[i] != nil || of(f.embeds).formerlyHad(k):
			taken = append(taken, i)
		}
	}
	if byPath != nil {
		return byPath
	}
	return taken // the struct has another name now, or format 1 stored none
}

// formerlyHad reports whether a type that c converts from has a field for the key.
func (c *Codec) formerlyHad(k fieldKey) bool {
	if c.former == nil {
		return false
	}
	former := of(pointee(c.former.Type))
	return len(former.fieldLayout().candidates(k, nil)) > 0 || former.formerlyHad(k)
}

// gathered reads some of the stored fields into the embedded struct f, as a struct of their own.
func (d *decoder) gathered(f *field, v reflect.Value, stored []storedField, taken []int) error {
	if len(taken) == 0 {
		return nil
	}
	data, moved := appendHead(nil, majorMap, uint64(len(taken))), make([]int, len(taken))
	for n, i := range taken {
		s := stored[i]
		if key, ok := strings.CutPrefix(s.key, f.path+"."); ok && !d.format1 {
			data = appendString(data, majorText, key)
		} else {
			data = append(data, d.data[s.from:s.value]...)
		}
		moved[n] = s.value - len(data)
		data = append(data, d.data[s.value:s.to]...)
	}
	inner := decoder{reader: reader{data: data}, format1: d.format1, memo: d.memo, successors: d.successors}
	err := inner.field(f, v)
	for n, i := range taken {
		for _, x := range inner.dropped {
			if from := x.from + moved[n]; stored[i].value <= from && from < stored[i].to {
				d.dropped = append(d.dropped, droppedField{x.name, from, x.to + moved[n]})
			}
		}
	}
	d.at = stored[taken[0]].value
	d.add(inner.fit)
	return err
}
