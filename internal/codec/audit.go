package codec

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
)

// audit compares a value that an unmarshaler has made with the outline of the one that was stored.
//
// A field whose form has been edited must have come back the same. Any other is the unmarshaler's
// to convert, so long as it has not become zero, which is what a key that is no longer read leaves.
type audit struct {
	// strict holds every field to its checksum.
	strict bool
	// changed is about a field that has another value, and emptied about one that is not edited and may have lost it.
	changed, emptied error
	// missed has the outermost edited members that differ, and have not been tried.
	missed []*member
	// These count fields. An unlike one is new or edited.
	matched, dropped, unlike int
	// converted says that an edited field, whose stored key the unmarshaler reads, has another value.
	converted bool
	invented  bool // a new field has a value
	*reading
}

// fields takes one place, as it is surveyed and as it is surveyed narrowly. Each is nil if the value has nothing there.
func (a *audit) fields(stored outline, c *Codec, now, narrow *place, edited bool) (changed, emptied error) {
	members := c.members()
	if c.Type.Kind() == reflect.Interface && now != nil {
		members = nil
		for _, f := range now.fields {
			members = append(members, f.member)
		}
	}
	found := c.matchMembers(stored.Fields, members)
	for i, m := range found {
		was := stored.Fields[i]
		var lost, zeroed error
		if m == nil {
			if a.dropped++; c.Type != a.c.Type && was.hasValue() && c.formerlyHad(parseKey(was.Key)) {
				lost = within(a.skips(c), ".%s", parseKey(was.Key).path)
			}
		} else if !a.added[addedField{c.Type, m.path}] {
			lost, zeroed = a.field(was, m, now.field(m), narrow.field(m), edited)
		}
		changed, emptied = cmp.Or(changed, lost), cmp.Or(emptied, zeroed)
	}
	for _, m := range members {
		if is := now.field(m); is != nil && !m.private && len(stored.Fields) > 0 && !slices.Contains(found, m) {
			a.unlike++
			a.invented = a.invented || is.hasValue()
		}
	}
	return changed, emptied
}

func (a *audit) field(stored outline, m *member, now, narrow *place, edited bool) (changed, emptied error) {
	missed, reformed := len(a.missed), stored.Form != 0 && stored.Form != m.form
	a.matched++
	changed, emptied = a.place(stored, m.codec, now, narrow, edited || reformed)
	if inner := m.codec.innermost(); reformed && inner.former != nil && len(inner.marshalers) > 0 && !inner.hasFields() {
		changed = a.skips(inner)
	}
	if reformed {
		a.unlike++
		a.converted = a.converted || a.read[m] && stored.Sum != now.sum() && stored.Sum != narrow.sum()
		if a.former[m] = parseKey(stored.Key); (changed != nil || now == nil) && !a.read[m] && !a.renamed[m] && !m.private {
			a.missed = append(a.missed[:missed], m)
		}
	}
	if changed != nil {
		changed = within(changed, ".%s", m.path)
	}
	if emptied != nil {
		emptied = within(emptied, ".%s", m.path)
	}
	return changed, emptied
}

func (a *audit) skips(c *Codec) error {
	return fmt.Errorf("the unmarshaler of %v would read it without the %s of %v: give the outer type one", a.c.Type, convertMethod, c.Type)
}

func (o outline) hasValue() bool { return o.Filled || slices.ContainsFunc(o.Fields, outline.hasValue) }

func (a *audit) place(stored outline, c *Codec, now, narrow *place, edited bool) (changed, emptied error) {
	changed, emptied = a.fields(stored, c.innermost(), now, narrow, edited)
	empty, held := stored.Filled && (now == nil || !now.hasValue()), stored.Form != 0 && (edited || a.strict)
	differs := stored.Sum != now.sum() && stored.Sum != narrow.sum()
	switch {
	// A struct's checksum may not cover what is private in it.
	case held && (differs || empty && c.Type.Kind() == reflect.Struct && !c.hasFields()):
		changed = fmt.Errorf("nothing shows that the unmarshaler of %v gives back its value, since a tag or a type has been edited: "+
			"revert that, or add a %s that takes the former type", a.c.Type, convertMethod)
	case differs && stored.Sum > withheld && isLenientEnum(c.innermost()):
		emptied = fmt.Errorf("it has a name that %v may now read as it does any unknown one", c.innermost().Type)
	case empty && !held:
		emptied = fmt.Errorf("it has a value, and the unmarshaler of %v no longer reads it", a.c.Type)
	}
	return changed, emptied
}

func isLenientEnum(c *Codec) bool {
	v := reflect.New(c.Type).Elem()
	return (v.CanInt() || v.CanUint()) && asText.reads(c.Type) && readsNonsense(v)
}
