package typetest

import (
	"cmp"
	"slices"
	"strings"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/protocol"
)

// Table closes the definition of a type, and returns its tables as one Markdown
// table, or else what is wrong with the definition. A row is an operation that
// one transaction holds, and a column is one that another asks for. A cell says
// when that need not wait:
//
//	yes      always
//	keys     when their keys differ
//	args     for some arguments (CommuteIn)
//	result   for some results of the one held (CommuteOut, CommuteUnchanged)
//	deduced  for some results, which also give the answer (Deduce)
//	granted  whenever transient data admits both
//	no       never
//
// Requests and operations that only undo others have no row.
func Table[S any](typ *protocol.Type[S]) string {
	c, err := newChecker(typ, nil)
	if err != nil {
		return "typetest: " + err.Error() + "\n"
	}
	ops := slices.DeleteFunc(slices.Clone(c.def.Ops), func(op *adt.Op) bool { return op.InverseOnly || op.Choose != nil })
	var b strings.Builder
	row := func(head string, cell func(*adt.Op) string) {
		b.WriteString("| " + head + " |")
		for _, op := range ops {
			b.WriteString(" " + cell(op) + " |")
		}
		b.WriteString("\n")
	}
	name := func(op *adt.Op) string { return "`" + strings.ReplaceAll(op.Name, "|", `\|`) + "`" }
	row("Held", name)
	row("---", func(*adt.Op) string { return "---" })
	for _, held := range ops {
		head := name(held)
		if held.ReadOnly {
			head += " (reads)"
		}
		if held.Deferred {
			head += " (at commit)"
		}
		row(head, func(next *adt.Op) string { return cell(held, next) })
	}
	return b.String()
}

func cell(held, next *adt.Op) string {
	rule := held.Rules[next.Index]
	if rule.Always {
		if held.Track != nil && next.Track != nil {
			return "granted"
		}
		return "yes"
	}
	var words []string
	add := func(word string, declared bool) {
		if declared {
			words = append(words, word)
		}
	}
	add("keys", held.Key != nil && next.Key != nil)
	add("args", rule.In != nil)
	add("result", rule.Out != nil || rule.Unchanged)
	add("deduced", rule.Deduce != nil)
	return cmp.Or(strings.Join(words, ", "), "no")
}
