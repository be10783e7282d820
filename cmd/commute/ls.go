package main

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/commute/commute/journal"
)

func (t *tool) lsCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "ls STORE [KIND]",
		Short: "List kinds and ids, sorted",
		Long: `List the objects that have records, as a kind, a tab and an id, sorted byte by
byte. A kind that has none is alone on its line. A name that could be misread is
in quotes, with Go's escapes.`,
		Example: "  commute ls ./bank\n  commute ls --json postgres://bank@localhost/bank account",
	}
	asJSON := c.Flags().Bool("json", false, "print one JSON document")
	return t.action(c, 1, 2, func(ctx context.Context, args []string) error {
		return reading(ctx, args[0], func(j journal.Journal) error { return t.ls(ctx, j, args[1:], *asJSON) })
	})
}

func (t *tool) ls(ctx context.Context, j journal.Journal, only []string, asJSON bool) error {
	types, err := j.Kinds(ctx)
	if err != nil {
		return err
	}
	l := &listing{tool: t, json: asJSON, types: types, pending: slices.Sorted(maps.Keys(types))}
	var from journal.Object
	if len(only) > 0 {
		if _, ok := types[only[0]]; !ok {
			return noKind(only[0])
		}
		from.Kind, l.pending = only[0], only
	}
	scan := j.Scan(ctx, from)
	if !t.outIsTerminal { // where the list is its own progress
		scan = t.progress.watch("listing", scan)
	}
	var last *journal.Object
	for r, err := range scan {
		if err != nil {
			return err
		}
		if len(only) > 0 && r.Object.Kind != only[0] {
			break
		}
		// Parts count only with their checkpoint.
		if r.Stamp.Class == journal.Part || last != nil && *last == r.Object {
			continue
		}
		if last == nil || last.Kind != r.Object.Kind {
			l.reach(r.Object.Kind)
		}
		l.object(r.Object)
		last = &r.Object
	}
	l.end()
	return nil
}

func noKind(kind string) error {
	return fmt.Errorf("the store has no kind %q: 'commute ls STORE' lists them", kind)
}

// listing merges the declared kinds with the objects of a scan, as they come.
type listing struct {
	*tool
	json    bool
	types   map[string]string
	pending []string // the declared kinds that are not listed yet
	begun   bool
	ids     separator
}

// reach lists the empty kinds that come before this one, and starts it.
func (l *listing) reach(kind string) {
	for ; len(l.pending) > 0 && l.pending[0] <= kind; l.pending = l.pending[1:] {
		if l.pending[0] != kind {
			l.kind(l.pending[0], true)
		}
	}
	l.kind(kind, false)
}

func (l *listing) kind(kind string, empty bool) {
	if l.json {
		before := "["
		if l.begun {
			before = "]},\n"
		}
		l.printf(`%s{"kind": %s, "type": %s, "ids": [`, before, jsonText(kind), jsonText(l.types[kind]))
		l.begun, l.ids = true, false
	} else if empty {
		l.printf("%s\n", word(kind))
	}
}

func (l *listing) object(o journal.Object) {
	if l.json {
		l.printf("%s  %s", l.ids.next(), jsonText(o.ID))
	} else {
		l.printf("%s\t%s\n", word(o.Kind), word(o.ID))
	}
}

func (l *listing) end() {
	for _, kind := range l.pending {
		l.kind(kind, true)
	}
	if l.begun {
		l.printf("]}]\n")
	} else if l.json {
		l.printf("[]\n")
	}
}
