package objects_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// acrossReleases runs test on rows that come back from the log of commits, and
// on rows that come back from a checkpoint.
func acrossReleases(t *testing.T, test func(*rig), first protocol.AnyKind) {
	for _, after := range []int{1 << 30, 1} {
		t.Run(fmt.Sprint("checkpoint after ", after), func(t *testing.T) {
			bothWays(t, func(r *rig) {
				r.mode = append(r.mode, func(s *settings.Settings) error { s.CheckpointAfter = after; return nil })
				r.reopen()
				r.ok(r.run(hireThree))
				test(r)
			}, first)
		})
	}
}

func TestRelationGainsAndLosesIndexes(t *testing.T) {
	acrossReleases(t, func(r *rig) {
		r.ok(r.run(hire(4, "a", 4, 10)))
		r.reopen(staffKind)
		tx := r.begin()
		same(r, "by age", staffIDs(r, byAge.All(tx, staff)), "[4 2 1 3]")
		same(r, "rows that share a key", staffIDs(r, byEmail.Lookup(tx, staff, "a")), "[1 4]")
		r.is(withEmail("a")(tx), objects.ErrDuplicate, "rows 1 and 4")
		r.is(hire(5, "b", 5, 0)(tx), objects.ErrDuplicate, "email")
		r.ok(errors.Join(amend(1, "a", 1, 31)(tx), dismiss(4)(tx), withEmail("a")(tx)))
		r.is(hire(5, "a", 5, 0)(tx), objects.ErrDuplicate, "email")
		r.ok(errors.Join(dismiss(2)(tx), tx.Commit()))

		r.reopen(objects.Relations("staff", employeeID))
		r.ok(r.run(hire(5, "c", 3, 0)))
		r.says(r.run(aged(0, 1)), "no such index")
		r.reopen(staffKind)
		r.ok(r.run(hire(6, "b", 2, 0)))
		same(r, "rows", staffIDs(r, staff.All(r.begin())), "[1 3 5 6]")
	}, objects.Relations("staff", employeeID))
}

func TestRelationFollowsAChangedIndex(t *testing.T) {
	upper := objects.UniqueBy("email", func(e employee) string { return strings.ToUpper(e.Email[:1]) + e.Email[1:] })
	acrossReleases(t, func(r *rig) {
		r.ok(r.run(hire(4, "", 4, 0)))
		r.reopen(objects.Relations("staff", employeeID, upper, byAge))
		tx := r.begin()
		r.is(hire(5, "A", 5, 0)(tx), objects.ErrDuplicate, "row 1")
		r.says(withEmail("z")(tx), "row 4")
		r.says(errOf(collect(upper.Range(tx, staff, "A", "B"))), "row 4")
		same(r, "by another index", staffIDs(r, byAge.All(tx, staff)), "[4 2 1 3]")

		mend := r.waits(func() error { return r.run(amend(4, "d", 4, 0)) })
		r.ok(tx.Commit())
		r.ok(mend.result())
		tx = r.begin()
		same(r, "rows", staffIDs(r, upper.Range(tx, staff, "B", "E")), "[2 3 4]")
		_, found, err := upper.Get(tx, staff, "a")
		r.ok(err)
		same(r, "found under its former key", found, false)
	}, staffKind)
}

func TestRelationKeepsRowsWhenTheirFieldsChange(t *testing.T) {
	type slim struct {
		ID   int64
		Team string
	}
	type unfit struct{ ID, Email int }
	byTeam := objects.IndexBy("team", func(s slim) string { return s.Team })
	slims := objects.Relations("staff", func(s slim) int64 { return s.ID }, byTeam)
	unfits := objects.Relations("staff", func(u unfit) int { return u.ID }, objects.UniqueBy("email", func(u unfit) int { return u.Email }))
	acrossReleases(t, func(r *rig) {
		r.reopen(slims)
		r.ok(r.run(func(tx *actors.Tx) error {
			rows, err := collect(byTeam.Lookup(tx, slims.Ref("all"), ""))
			same(r, "rows", fmt.Sprint(rows), "[{1 } {2 } {3 }]")
			return errors.Join(err, errOf(slims.Ref("all").Delete(tx, 2)))
		}))
		r.reopen(unfits)
		r.ok(r.run(func(tx *actors.Tx) error {
			r.says(errOf(collect(unfits.Ref("all").All(tx))), "key 1")
			return errOf(unfits.Ref("all").Delete(tx, 3))
		}))
		r.reopen(staffKind)
		rows, err := collect(staff.All(r.begin()))
		r.ok(err)
		same(r, "rows", fmt.Sprint(rows), "[{1 a 1 30 }]")
	}, staffKind)
}

func TestRelationForgetsAChangeThatWasHalfDoneAtACheckpoint(t *testing.T) {
	acrossReleases(t, func(r *rig) {
		r.ok(aged(25, 35)(r.begin()))
		halfDone := r.waits(func() error { return r.run(amend(1, "x", 9, 30)) }) // it has its claims
		r.ok(r.run(hire(4, "d", 4, 0)))
		r.reopen()
		r.is(halfDone.result(), actors.ErrClosed)
		r.ok(r.run(duplicate(hire(5, "a", 5, 0))))
		r.ok(r.run(hire(5, "x", 9, 0)))
	}, staffKind)
}
