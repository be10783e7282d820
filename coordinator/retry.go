package coordinator

import (
	"errors"
	"reflect"
	"slices"

	"github.com/google/uuid"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/message"
	"github.com/commute/commute/journal"
)

// Clients that read a key and then write it all get in together, and then wait
// for each other. Only one can win, and if the rest simply ran again they would
// do the same. So a retry learns from the try that lost:
//
//	T1 and T2 get a key, and both ask to put it. T2 is rejected.
//	T2's next try waits until T1 has ended, and then calls the function.
//	Its get carries the put as an intent, so it queues as a writer would.
//
// A lesson is only a guess at what the function will do. It can make an operation
// wait, but is never executed or logged.

// maxLessons is how many calls a retry remembers for one object: the latest.
const maxLessons = 64

// lessons are what a retry has from the tries before it.
type lessons struct {
	calls map[journal.Object][]adt.Call
	// The last try lost to winner, while it waited at this object.
	winner uuid.UUID
	kind   *adt.Kind
	id     string
}

// learn adds what a try, which has ended with that cause, changed or asked for.
func (l *lessons) learn(t *txn, cause error) {
	l.winner = uuid.Nil
	lost, ok := errors.AsType[message.Defeat](cause)
	if !ok || !errors.Is(cause, ErrDeadlock) || t.unanswered == nil {
		return
	}
	l.winner, l.kind, l.id = lost.Winner(), t.unanswered.kind, t.unanswered.id
	if l.calls == nil {
		l.calls = map[journal.Object][]adt.Call{}
	}
	for _, v := range t.visits {
		calls := l.calls[v.object()]
		for _, list := range [][]issued{v.log, v.deferred} {
			for _, i := range list[max(0, len(list)-maxLessons):] {
				calls = append(calls, i.asked)
			}
		}
		calls = append(calls, v.wanted...)
		l.calls[v.object()] = calls[max(0, len(calls)-maxLessons):]
	}
}

// awaitWinner comes before anything else in a try, which thus holds nothing, and
// can be on no cycle.
func (t *txn) awaitWinner() error {
	l := t.lessons
	if l == nil || l.winner == uuid.Nil {
		return nil
	}
	if err := t.enter(); err != nil {
		return err
	}
	defer t.leave()
	t.number++
	_, err := t.ask(t.visit(l.kind, l.id), message.Request{Request: adt.Request{Number: t.number, Issued: t.number}, After: l.winner})
	return err
}

// announce returns the lessons that call may conflict with, and the rest.
func (v *visit) announce(call adt.Call) (due, rest []adt.Call) {
	for _, lesson := range v.lessons {
		switch {
		case lesson.Op == call.Op && reflect.DeepEqual(lesson.In, call.In):
		case mayConflict(call, lesson):
			due = append(due, lesson)
		default:
			rest = append(rest, lesson)
		}
	}
	return slices.Clip(due), rest
}

// mayConflict says yes if a table panics, which the monitor will then report.
func mayConflict(a, b adt.Call) (may bool) {
	may = true
	defer func() { _ = recover() }()
	return !a.Apart(b) && !a.CommutesIn(b)
}
