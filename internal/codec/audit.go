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
	// changed is about a field that has another value. doubted is about one that may have,
	// and counts unless the value marshals to the same data again.
	changed, doubted error
	// missed has the outermost edited members that differ, and have not been tried.
	missed  []*member
	dropped []droppedField
	// These count fields. An unlike one is new or edited.
	matched, unlike int
	// converted says that an edited field, whose stored key the unmarshaler reads, has another value.
	converted bool
	unshown   bool // a new field has a value, or a stored one has no checksum
	*reading
}

// fields takes one place, as it is surveyed and as it is surveyed narrowly. Each is nil if the value has nothing there.
func (a *audit) fields(stored outline, c *Codec, now, narrow *place, edited bool) (changed, doubted error) {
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
		var lost, unsure error
		if m == nil {
			lost = a.drop(was, c)
		} else if !a.added[addedField{c.Type, m.path}] {
			lost, unsure = a.field(was, m, now.field(m), narrow.field(m), edited)
		}
		changed, doubted = cmp.Or(changed, lost), cmp.Or(doubted, unsure)
	}
	for _, m := range members {
		if is := now.field(m); is != nil && !m.private && len(stored.Fields) > 0 && !slices.Contains(found, m) {
			a.unlike++
			a.unshown = a.unshown || is.hasValue()
		}
	}
	return changed, doubted
}

// drop takes a stored field that the struct no longer has.
func (a *audit) drop(stored outline, c *Codec) error {
	k := parseKey(stored.Key)
	if stored.Form != 0 {
		a.dropped = append(a.dropped, droppedField{k.path, stored.from, stored.to})
	}
	if c.Type != a.c.Type && stored.hasValue() && c.formerlyHad(k) {
		return within(a.skips(c), ".%s", k.path)
	}
	return nil
}

func (a *audit) field(stored outline, m *member, now, narrow *place, edited bool) (changed, doubted error) {
	missed, reformed := len(a.missed), stored.Form != 0 && stored.Form != m.form
	a.matched++
	changed, doubted = a.place(stored, m.codec, now, narrow, edited || reformed)
	if inner := m.codec.innermost(); reformed && inner.former != nil && len(inner.marshalers) > 0 && !inner.hasFields() {
		changed = a.skips(inner)
	}
	if reformed {
		a.unlike++
		a.converted = a.converted || a.read[m] && stored.differs(now, narrow)
		if a.former[m] = parseKey(stored.Key); (changed != nil || now == nil) && !a.read[m] && !a.renamed[m] && !m.private {
			a.missed = append(a.missed[:missed], m)
		}
	}
	if changed != nil {
		changed = within(changed, ".%s", m.path)
	}
	if doubted != nil {
		doubted = within(doubted, ".%s", m.path)
	}
	return changed, doubted
}

func (a *audit) unproven() error {
	return fmt.Errorf("nothing shows that the unmarshaler of %v gives back its value, since a tag or a type has been edited: "+
		"revert that, or add a %s that takes the former type", a.c.Type, convertMethod)
}

func (a *audit) skips(c *Codec) error {
	return fmt.Errorf("the unmarshaler of %v would read it without the %s of %v: give the outer type one", a.c.Type, convertMethod, c.Type)
}

func (a *audit) place(stored outline, c *Codec, now, narrow *place, edited bool) (changed, doubted error) {
	changed, doubted = a.fields(stored, c.innermost(), now, narrow, edited)
	empty, held := stored.Filled && (now == nil || !now.hasValue()), stored.Form != 0 && (edited || a.strict)
	differs := stored.differs(now, narrow)
	switch {
	case stored.Sum == withheld && edited:
		a.unshown, doubted = true, a.unproven()
	case stored.Sum == withheld && !empty:
		a.unshown = true
	// A struct's checksum may not cover what is private in it.
	case held && (differs || empty && c.Type.Kind() == reflect.Struct && !c.hasFields()):
		changed = a.unproven()
	case differs && stored.Sum != 0 && isLenientEnum(c.innermost()):
		doubted = fmt.Errorf("it has a name that %v may now read as it does any unknown one", c.innermost().Type)
	case empty && !held:
		doubted = fmt.Errorf("it has a value, and the unmarshaler of %v no longer reads it", a.c.Type)
	}
	return changed, doubted
}

func isLenientEnum(c *Codec) bool {
	v := reflect.New(c.Type).Elem()
	return (v.CanInt() || v.CanUint()) && asText.reads(c.Type) && readsNonsense(v)
}
