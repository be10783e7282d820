package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
)

func (t *tool) showCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "show STORE KIND ID",
		Short: "Print one object's current value, as JSON",
		Long: `Print the committed value of one object of a built-in type, as JSON. An object
that was never changed has its initial value. For a type of your own, use log.`,
		Example: "  commute show ./bank account alice\n  commute show ./shop order 1001 | jq .Status",
	}
	return t.objectAction(c, t.show)
}

const useLogInstead = "'commute log' prints its records, and your program can read it in a transaction"

func (t *tool) show(ctx context.Context, j journal.Journal, object journal.Object) error {
	records, err := j.Load(ctx, object)
	if err != nil {
		return err
	}
	types, err := j.Kinds(ctx)
	if err != nil {
		return err
	}
	typeName, declared := types[object.Kind]
	if !declared {
		return noKind(object.Kind)
	}
	if records, err = record.Live(records); err == nil {
		err = inspect(records)
	}
	if err != nil {
		return fmt.Errorf("%v: %w", object, err)
	}
	b, ok := builtIn(typeName)
	if !ok {
		return fmt.Errorf("cannot know the value of %v: its type %q is not built in, so the tool does not know what its operations do\n%s",
			object, typeName, useLogInstead)
	}
	parts, err := currentParts(b.def, records)
	if err != nil {
		return fmt.Errorf("cannot know the value of %v: its records do not fit the built-in type %q: %w\n"+
			"It may be of your own type of that name, or from a later release, or have keys or items whose Go type has been edited\n%s",
			object, typeName, err, useLogInstead)
	}
	b.print(t, parts)
	t.printf("\n")
	return nil
}

// currentParts recovers an object, and gives the parts that a checkpoint would now have.
func currentParts(def *adt.Type, records []journal.Record) (parts []any, err error) {
	if err := checkFields(def, records); err != nil {
		return nil, err
	}
	missed := watchForMisses(def)
	state, _, err := record.Recover(def, records)
	if err = errors.Join(err, *missed); err != nil {
		return nil, err
	}
	for data, err := range def.Save(state) {
		if err != nil {
			return nil, err
		}
		parts = append(parts, decoded(bytes.Clone(data)))
	}
	return parts, nil
}

// checkFields refuses the fields that recovery would skip as dropped ones. A built-in
// type has dropped none, so they are those of another type with the same name.
func checkFields(def *adt.Type, records []journal.Record) error {
	for _, r := range records {
		for frame, err := range record.Frames(r.Data) {
			if err != nil {
				return err
			}
			c := def.Part
			if op := def.Op(string(frame.Op)); op != nil {
				c = op.In
			} else if len(frame.Op) > 0 {
				continue // recovery reports it
			}
			if zero, err := c.Encode(nil); err == nil {
				if field := c.Dropped(frame.Data, zero); field != "" {
					return fmt.Errorf("%v %d has the field %s", r.Stamp.Class, r.Stamp.Seq, field)
				}
			}
		}
	}
	return nil
}

// watchForMisses makes def note an operation that does not find its key or item. Only
// changes are logged, so the program found it: its Go type reads two encodings as one.
func watchForMisses(def *adt.Type) (missed *error) {
	missed = new(error)
	for _, name := range []string{"delete", "remove", "replace"} {
		if op := def.Op(name); op != nil && op.Inverse != nil {
			inverse := op.Inverse
			op.Inverse = func(in, out any) adt.Call {
				call := inverse(in, out)
				if call.Null() {
					*missed = fmt.Errorf("a %s does not find its key or item", name)
				}
				return call
			}
		}
	}
	return missed
}
