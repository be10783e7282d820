package codec

import (
	"fmt"
	"slices"
)

// audit compares a value that an unmarshaler has made with the outline of the one that was stored.
//
// A field whose form has been edited must have come back the same. Any other is the unmarshaler's
// to convert, so long as it has not become zero, which is what a key that is no longer read leaves.
type audit struct {
	// strict holds every field to its checksum.
	strict bool
	// changed is about a field that has another value, and emptied about one that is not edited and has none.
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
	found := c.matchMembers(stored.Fields)
	for i, m := range found {
		was, is, missed := stored.Fields[i], now.field(m), len(a.missed)
		if m == nil {
			a.dropped++
			continue
		}
		a.matched++
		lost, zeroed := a.place(was, m.codec, is, narrow.field(m), edited || was.Form != m.form)
		if was.Form != m.form {
			a.unlike++
			a.converted = a.converted || a.read[m] && was.Sum != is.sum() && was.Sum != narrow.field(m).sum()
			if a.former[m] = parseKey(was.Key); (lost != nil || now == nil) && !a.read[m] && !a.renamed[m] && !m.private {
				a.missed = append(a.missed[:missed], m)
			}
		}
		if changed == nil && lost != nil {
			changed = within(lost, ".%s", m.path)
		}
		if emptied == nil && zeroed != nil {
			emptied = within(zeroed, ".%s", m.path)
		}
	}
	for _, m := range c.members() {
		if is := now.field(m); is != nil && !m.private && len(stored.Fields) > 0 && !slices.Contains(found, m) {
			a.unlike++
			a.invented = a.invented || is.hasValue()
		}
	}
	return changed, emptied
}

func (p *place) hasValue() bool { return p.filled || slices.ContainsFunc(p.fields, (*place).hasValue) }

func (a *audit) place(stored outline, c *Codec, now, narrow *place, edited bool) (changed, emptied error) {
	changed, emptied = a.fields(stored, c.innermost(), now, narrow, edited)
	switch {
	case (edited || a.strict) && stored.Sum != now.sum() && stored.Sum != narrow.sum():
		changed = fmt.Errorf("nothing shows that the unmarshaler of %v gives back its value, since a tag or a type has been edited: "+
			"revert that, or add a %s that takes the former type", a.c.Type, convertMethod)
	case !edited && stored.Filled && (now == nil || !now.hasValue()):
		emptied = fmt.Errorf("it has a value, and the unmarshaler of %v no longer reads it", a.c.Type)
	}
	return changed, emptied
}
