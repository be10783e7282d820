package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
)

func (t *tool) checkCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "check STORE",
		Short: "Read everything, and name any damage",
		Long: `Read every record, and check that each object's records fit together and are
well formed. Damage is named, a line each, and the exit code is then 3. The
store is not changed.`,
		Example: "  commute check ./bank",
	}
	return t.action(c, 1, 1, func(ctx context.Context, args []string) error {
		return reading(ctx, args[0], func(j journal.Journal) error {
			return (&checker{tool: t, journal: j, lookUps: !postgresName.MatchString(args[0])}).check(ctx)
		})
	})
}

type checker struct {
	*tool
	journal journal.Journal
	kinds   map[string]string // nil if they cannot be read
	last    *journal.Object   // that was read whole
	inGap   bool              // nothing has been read since a scan failed
	lookUps bool              // in PostgreSQL, each would cost a round trip
	faults  int64
}

func (c *checker) check(ctx context.Context) (err error) {
	if c.kinds, err = c.journal.Kinds(ctx); errors.Is(err, journal.ErrDamaged) {
		c.report("the list of kinds", err)
	} else if err != nil {
		return err
	}
	for starts := []journal.Object{{}}; len(starts) > 0; {
		before := c.last
		err := c.scan(ctx, starts[0])
		if err == nil {
			break
		} else if !errors.Is(err, journal.ErrDamaged) {
			return err
		}
		if starts = starts[1:]; c.last != before || !c.inGap {
			where := "the first records"
			if c.last != nil {
				where = "the records after " + words(*c.last)
			}
			c.report(where, err)
			starts, c.inGap = c.restarts(), true
		}
	}
	if c.faults > 0 {
		return fmt.Errorf("%w: found %s, having read %s", journal.ErrDamaged, plural(c.faults, "fault"), c.progress.counts())
	}
	c.progress.clear()
	c.printf("ok: %s, %s\n", plural(int64(len(c.kinds)), "kind"), c.progress.counts())
	return nil
}

func (c *checker) scan(ctx context.Context, from journal.Object) error {
	for records, err := range record.Objects(c.progress.add("checking", c.journal.Scan(ctx, from))) {
		if err != nil {
			return err
		}
		object := records[0].Object
		if c.inGap {
			c.say("reading goes on at " + words(object))
		}
		if c.kinds != nil && (c.last == nil || c.last.Kind != object.Kind) {
			if err := c.checkKind(ctx, object.Kind); err != nil {
				return err
			}
		}
		c.last, c.inGap = &object, false
		live, err := record.Live(records)
		if err == nil {
			err = inspect(live)
		}
		if err != nil {
			c.report(words(object), err)
		}
		if err := c.lookUp(ctx, object); err != nil {
			return err
		}
	}
	return nil
}

// lookUp reads an object as a program does, through the tables' filters, which a
// scan passes by. A bad filter fails all the objects of its table, so one is named.
func (c *checker) lookUp(ctx context.Context, object journal.Object) error {
	if !c.lookUps {
		return nil
	}
	_, err := c.journal.Load(ctx, object)
	if !errors.Is(err, journal.ErrDamaged) {
		return err
	}
	c.report("looking up "+words(object)+", and perhaps later objects", err)
	c.lookUps = false
	return nil
}

// checkKind looks again for a kind that a running program may just have declared.
func (c *checker) checkKind(ctx context.Context, kind string) (err error) {
	if _, ok := c.kinds[kind]; ok {
		return nil
	}
	if c.kinds, err = c.journal.Kinds(ctx); err != nil {
		return err
	}
	if _, ok := c.kinds[kind]; !ok {
		c.report("kind "+word(kind), errors.New("it has records, and no type"))
	}
	return nil
}

// restarts returns objects from which to resume a scan that failed. Each is farther past
// the last object read than the one before, since the size of the unreadable range is unknown.
func (c *checker) restarts() (starts []journal.Object) {
	const longestPrefix = 64
	var last journal.Object
	if c.last != nil {
		last = *c.last
	}
	for i := min(len(last.ID), longestPrefix) - 1; i >= 0; i-- {
		for step := 1; int(last.ID[i])+step <= 0xff; step *= 4 {
			starts = append(starts, journal.Object{Kind: last.Kind, ID: last.ID[:i] + string([]byte{last.ID[i] + byte(step)})})
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(c.kinds)) {
		if kind > last.Kind {
			starts = append(starts, journal.Object{Kind: kind})
		}
	}
	return starts
}

func (c *checker) report(where string, err error) {
	c.faults++
	c.say(where + ": " + describe(err))
}

func (c *checker) say(line string) {
	c.progress.clear()
	c.printf("%s\n", printable(line, ""))
	_ = c.out.Flush() // The last flush reports it.
}

// inspect finds in records what no type could load.
func inspect(records []journal.Record) error {
	for _, r := range records {
		for frame, err := range record.Frames(r.Data) {
			if err != nil {
				return fmt.Errorf("%v %d: %w", r.Stamp.Class, r.Stamp.Seq, err)
			}
			if len(frame.Op) == 0 && r.Stamp.Class == journal.Commit {
				err = errors.New("it holds part of a state")
			} else if err = anyCBOR.Wellformed(frame.Data); err != nil {
				err = fmt.Errorf("a frame is not CBOR: %w", err)
			}
			if err != nil {
				return fmt.Errorf("%w: %v %d: %w", journal.ErrDamaged, r.Stamp.Class, r.Stamp.Seq, err)
			}
		}
	}
	return nil
}
