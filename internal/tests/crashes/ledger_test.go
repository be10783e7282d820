package crashes

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/objects"
)

var (
	entries = objects.Counters("entries")
	pages   = objects.Files("page")
	money   = objects.Accounts("money")
	total   = money.Ref("total")
)

func ledgerKinds() actors.Option { return actors.WithKinds(entries, pages, money) }

func checkpointAfter(weight int) actors.Option {
	return func(s *settings.Settings) error {
		s.CheckpointAfter = weight
		return nil
	}
}

const (
	smallPage = 100
	largePage = 350 << 10 // Its checkpoint takes more than one write.
)

// clerk makes numbered entries, one at a time. Each changes three objects, so
// an entry that is there in part shows, with no model to keep.
type clerk struct {
	name     string
	pageSize int
	// The store must hold from acknowledged to possible entries.
	acknowledged, possible int64
}

// page is what the clerk's file holds after n entries.
func (c *clerk) page(n int64) []byte {
	if n == 0 {
		return nil
	}
	return bytes.Repeat(fmt.Appendf(nil, "%9d\n", n), c.pageSize/10)
}

func (c *clerk) entry(tx *actors.Tx) error {
	return errors.Join(entries.Ref(c.name).Add(tx, 1), total.Deposit(tx, 1), pages.Ref(c.name).Write(tx, 0, c.page(c.acknowledged+1)))
}

// enter makes up to n entries. After an unknown outcome it needs an audit first.
func (c *clerk) enter(ctx context.Context, rt *actors.Runtime, n int) error {
	for ; n > 0 && c.possible == c.acknowledged; n-- {
		if err := rt.Run(ctx, c.entry); err != nil {
			if errors.Is(err, actors.ErrOutcomeUnknown) {
				c.possible++
			}
			return err
		}
		c.acknowledged++
		c.possible++
	}
	return nil
}

// linger leaves a deposit open, so that the total's checkpoints need an undo record.
func linger(ctx context.Context, rt *actors.Runtime) error {
	tx, err := rt.Begin(ctx)
	if err != nil {
		return err
	}
	return total.Deposit(tx, 1e9)
}

// audit checks that the store holds each clerk's entries whole, and nothing
// else. It tells the clerks how many there are.
func audit(ctx context.Context, rt *actors.Runtime, clerks ...*clerk) error {
	return rt.Run(ctx, auditing(clerks))
}

func auditing(clerks []*clerk) func(*actors.Tx) error {
	return func(tx *actors.Tx) error {
		var sum int64
		for _, c := range clerks {
			n, err1 := entries.Ref(c.name).Value(tx)
			page, err2 := pages.Ref(c.name).Read(tx, 0, largePage+1)
			switch err := errors.Join(err1, err2); {
			case err != nil:
				return err
			case n < c.acknowledged || n > c.possible:
				return fmt.Errorf("%s has %d entries, want from %d to %d", c.name, n, c.acknowledged, c.possible)
			case !bytes.Equal(page, c.page(n)):
				return fmt.Errorf("%s has %d entries, and a page of %d bytes that starts %.10q", c.name, n, len(page), page)
			}
			c.acknowledged, c.possible, sum = n, n, sum+n
		}
		balance, err := total.Balance(tx)
		if err == nil && balance != sum {
			return fmt.Errorf("the total is %d after %d entries", balance, sum)
		}
		return err
	}
}
