package main

import (
	"cmp"
	"context"
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
)

func (t *tool) logCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "log STORE KIND ID",
		Short: "Print one object's checkpoint and records",
		Long: `Print one object's records in the order of recovery: its checkpoint's state, the
calls that undo the transactions which were open then, and the commits to redo.
Commits that a checkpoint has replaced are gone.`,
		Example: "  commute log ./bank account alice\n  commute log --quoted ./bank account '\"a\\x00b\"'",
	}
	asJSON := c.Flags().Bool("json", false, "print one JSON document")
	return t.objectAction(c, func(ctx context.Context, j journal.Journal, object journal.Object) error {
		return t.log(ctx, j, object, *asJSON)
	})
}

// objectAction is action for a command that takes STORE KIND ID.
func (t *tool) objectAction(c *cobra.Command, do func(context.Context, journal.Journal, journal.Object) error) *cobra.Command {
	quoted := c.Flags().Bool("quoted", false, "read KIND and ID as ls prints them, quotes and escapes included")
	return t.action(c, 3, 3, func(ctx context.Context, args []string) (err error) {
		names := []string{args[1], args[2]}
		for i, name := range names {
			if *quoted && strings.HasPrefix(name, `"`) {
				if names[i], err = strconv.Unquote(name); err != nil {
					return usageError{fmt.Errorf("%s is not a quoted name", name)}
				}
			}
		}
		object := journal.Object{Kind: names[0], ID: names[1]}
		return reading(ctx, args[0], func(j journal.Journal) error { return do(ctx, j, object) })
	})
}

func (t *tool) log(ctx context.Context, j journal.Journal, object journal.Object, asJSON bool) error {
	records, err := j.Load(ctx, object)
	if err != nil {
		return err
	}
	types, err := j.Kinds(ctx)
	if err != nil {
		return err
	}
	live, err := record.Live(records)
	if err == nil {
		records = live // A damaged object shows all that it has.
	}
	typeName, declared := types[object.Kind]
	switch {
	case len(records) > 0 && asJSON:
		t.logJSON(object, typeName, records)
	case len(records) > 0:
		t.logText(object, typeName, records)
	case declared:
		return fmt.Errorf("%v has no records: it was never changed, or is back at its initial state", object)
	default:
		return noKind(object.Kind)
	}
	if err = cmp.Or(err, inspect(records)); err != nil {
		return fmt.Errorf("%v: %w", object, err)
	}
	return nil
}

// role says what recovery does with a frame.
func role(r journal.Record, frame record.Frame) string {
	switch {
	case len(frame.Op) == 0:
		return "state"
	case r.Stamp.Class == journal.Commit:
		return "redo"
	}
	return "undo"
}

func (t *tool) logText(object journal.Object, typeName string, records []journal.Record) {
	t.printf("%s, of type %s\n", words(object), word(typeName))
	for _, r := range records {
		t.printf("%v %d %v\n", r.Stamp.Class, r.Stamp.Seq, r.Stamp.ID)
		for frame, err := range record.Frames(r.Data) {
			if err != nil {
				break // inspect reports it
			}
			t.printf("  %s", role(r, frame))
			if len(frame.Op) > 0 {
				t.printf(" %s", word(string(frame.Op)))
			}
			t.printf(" %s\n", notation{}.show(frame.Data))
		}
	}
}

func (t *tool) logJSON(object journal.Object, typeName string, records []journal.Record) {
	t.printf(`{"kind": %s, "id": %s, "type": %s, "records": [`, jsonText(object.Kind), jsonText(object.ID), jsonText(typeName))
	var outer separator
	for _, r := range records {
		t.printf(`%s  {"class": "%v", "seq": %d, "uuid": "%v", "frames": [`, outer.next(), r.Stamp.Class, r.Stamp.Seq, r.Stamp.ID)
		var inner separator
		for frame, err := range record.Frames(r.Data) {
			if err != nil {
				break // inspect reports it
			}
			t.printf(`%s    {"role": "%s", `, inner.next(), role(r, frame))
			if len(frame.Op) > 0 {
				t.printf(`"op": %s, `, jsonText(string(frame.Op)))
			}
			t.printf(`"value": %s, "cbor": "%s"}`, notation{json: true}.show(frame.Data), base64.StdEncoding.EncodeToString(frame.Data))
		}
		t.printf("]}")
	}
	t.printf("]}\n")
}
