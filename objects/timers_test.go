package objects_test

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

var (
	alarmKind = objects.Timers[string]("alarms")
	alarms    = alarmKind.Ref("a")
)

func setAlarm(key string, after time.Duration) txFunc {
	return func(tx *actors.Tx) error { return alarms.Set(tx, key, time.Now().Add(after), key) }
}

// fires checks which timer a transaction is given, and how long that takes.
func (r *rig) fires(tx *actors.Tx, want string, after time.Duration) {
	r.Helper()
	start := time.Now()
	item, err := alarms.Await(tx)
	r.ok(err)
	same(r, "the timer", fmt.Sprint(item, " after ", time.Since(start)), fmt.Sprint(want, " after ", after))
}

func TestTimersFireOnTimeInOrderAndAfterARestart(t *testing.T) {
	bothWays(t, func(r *rig) {
		for _, set := range []txFunc{setAlarm("c", 3*time.Hour), setAlarm("a", time.Second), setAlarm("a", time.Hour), setAlarm("b", 2*time.Hour)} {
			r.ok(r.run(set))
		}
		r.ok(r.run(func(tx *actors.Tx) error { return alarms.Set(tx, "never", time.Unix(1<<60, 0), "") }))
		undone := r.begin()
		r.ok(errors.Join(setAlarm("x", 0)(undone), errOf(alarms.Cancel(undone, "a")), undone.Rollback()))
		r.reopen()
		first, second := r.begin(), r.begin()
		r.fires(first, "a", time.Hour)
		r.fires(second, "b", time.Hour)
		r.ok(first.Rollback())
		r.fires(second, "a", 0)
		r.ok(setAlarm("own", time.Minute)(second))
		r.fires(second, "own", time.Minute)
		r.ok(second.Commit())
		r.reopen()
		r.fires(r.begin(), "c", 59*time.Minute)
	}, alarmKind)
}

func TestAnEarlierTimerWakesOneWaiter(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.ok(r.run(setAlarm("late", time.Hour)))
		await := func() error { return r.run(func(tx *actors.Tx) error { return errOf(alarms.Await(tx)) }) }
		first, second := r.waits(await), r.waits(await)
		setter := r.begin()
		r.ok(setAlarm("early", time.Second)(setter))
		time.Sleep(2 * time.Second)
		first.stillWaits()
		r.ok(errors.Join(setter.Commit(), first.result()))
		second.stillWaits()
		time.Sleep(time.Hour)
		r.ok(second.result())
	}, alarmKind)
}

func TestCancellingRacesWithFiringAndOneWins(t *testing.T) {
	bothWays(t, func(r *rig) {
		for _, firingCommits := range []bool{true, false} {
			r.ok(r.run(setAlarm("a", 0)))
			firing, cancelling := r.begin(), r.begin()
			r.fires(firing, "a", 0)
			r.goesOn(func() error {
				return errors.Join(setAlarm("b", time.Hour)(cancelling), errOf(alarms.Cancel(cancelling, "b")))
			})
			var found bool
			p := r.waits(func() (err error) { found, err = alarms.Cancel(cancelling, "a"); return err })
			if firingCommits {
				r.ok(firing.Commit())
			} else {
				r.ok(firing.Rollback())
			}
			r.ok(errors.Join(p.result(), cancelling.Commit()))
			same(r, "the cancel found it", found, !firingCommits)
		}

		r.ok(r.run(setAlarm("a", time.Second)))
		cancelling := r.begin()
		r.ok(errOf(alarms.Cancel(cancelling, "a")))
		p := r.waits(func() error { return errOf(alarms.Await(r.begin())) })
		time.Sleep(time.Hour)
		synctest.Wait()
		p.stillWaits()
		r.ok(errors.Join(cancelling.Rollback(), p.result()))
	}, alarmKind)
}

func TestATimerThatIsBeingReadHoldsUpNoOther(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.ok(errors.Join(r.run(setAlarm("a", 0)), r.run(setAlarm("b", time.Second))))
		reader := r.begin()
		_, _, err := alarms.Get(reader, "a")
		r.ok(err)
		r.fires(r.begin(), "b", time.Second)
		r.fires(reader, "a", 0)
	}, alarmKind)
}
