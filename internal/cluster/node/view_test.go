package node_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func (r *rig) sees(tx *actors.Tx, account objects.Account, want int64) {
	r.Helper()
	if got, err := account.Balance(tx); got != want || err != nil {
		r.Fatalf("the view read %d and error %v, want %d", got, err, want)
	}
}

func (r *rig) seesNow(m *member, account objects.Account, want int64) {
	r.Helper()
	r.ok(m.rt.View(r.ctx, func(tx *actors.Tx) error { r.sees(tx, account, want); return nil }))
}

func TestAViewOutlivesACheckpointAndTheObjectsNode(t *testing.T) {
	r := newRig(t)
	r.options = append(r.options, func(s *settings.Settings) error { s.CheckpointAfter = 1; return nil })
	reader, owner := r.join(), r.join()
	id := r.idAt(owner, "account")
	account := accounts.Ref(id)
	r.until("the reader gives it up", func() bool { return !reader.owns("account", id) })
	r.ok(r.run(owner.rt, deposit(100, account)))
	records := func() []journal.Record {
		records, err := reader.Load(r.ctx, journal.Object{Kind: "account", ID: id})
		r.ok(err)
		return records
	}
	runs := 0
	r.ok(reader.rt.View(r.ctx, func(tx *actors.Tx) error {
		runs++
		old, balance := records(), int64(100)
		r.until("a checkpoint replaces all that the view sees", func() bool {
			r.ok(r.run(owner.rt, deposit(1, account)))
			balance++
			return !slices.ContainsFunc(records(), func(now journal.Record) bool {
				return slices.ContainsFunc(old, func(then journal.Record) bool { return now.Key == then.Key })
			})
		})
		r.seesNow(reader, account, balance)
		r.kill(owner, reader)
		r.until("the reader takes over", func() bool { return reader.owns("account", id) })
		r.ok(r.run(reader.rt, deposit(1, account, accounts.Ref("new"))))
		r.sees(tx, account, 100)
		r.seesNow(reader, account, balance+1)
		r.sees(tx, account, 100)
		var ids []string
		for id, err := range tx.IDs(accounts) {
			r.ok(err)
			ids = append(ids, id)
		}
		if !slices.Equal(ids, []string{id}) || runs != 1 {
			t.Errorf("run %d of the view lists %q", runs, ids)
		}
		return nil
	}))
}

func TestAViewRunsAgainWhenItsConnectionIsCut(t *testing.T) {
	r := newRig(t)
	proxy := pgtest.NewProxy(t, r.url)
	r.url = proxy.URL
	m, account := r.join(), accounts.Ref("alice")
	for name, read := range map[string]func(*actors.Tx) error{
		"a read": func(tx *actors.Tx) error { return errOf(account.Balance(tx)) },
		"a list": func(tx *actors.Tx) (err error) {
			for _, err = range tx.IDs(accounts) {
				break
			}
			return err
		},
	} {
		var errs []error
		r.ok(m.rt.View(r.ctx, func(tx *actors.Tx) error {
			if errs == nil {
				proxy.Cut()
				proxy.Restore()
			}
			errs = append(errs, read(tx))
			return errs[len(errs)-1]
		}))
		if len(errs) != 2 || !errors.Is(errs[0], actors.ErrInterrupted) {
			t.Errorf("the runs of %s gave %v", name, errs)
		}
	}
}

func TestViewsOfManyAgesTakeTurnsToRead(t *testing.T) {
	r := newRig(t)
	nodes, random := []*member{r.join(), r.join()}, rand.New(rand.NewPCG(1, 0))
	var all []objects.Account
	for i := range 12 {
		all = append(all, accounts.Ref(fmt.Sprint(i)))
	}
	r.idAt(nodes[1], "account")
	var views []*actors.Tx
	var nest func() error
	nest = func() error {
		return nodes[0].rt.View(r.ctx, func(tx *actors.Tx) error {
			views = append(views, tx)
			for range 8 {
				age := random.IntN(len(views))
				r.sees(views[age], all[random.IntN(len(all))], int64(age))
			}
			if len(views) == 20 {
				return nil
			}
			r.ok(r.run(nodes[random.IntN(2)].rt, deposit(1, all...)))
			return nest()
		})
	}
	r.ok(nest())
}
