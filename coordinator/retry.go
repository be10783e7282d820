package coordinator

import (
	"errors"
	"reflect"
	"slices"

	"github.com/google/uuid"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/journal"
)

// Clients that read a key and then write it all get in together, and then wait
// for each other. Only one can win, and if the rest simply ran again they would
// do the same. So a retry learns from the attempt that lost:
//
//	T1 and T2 get a key, and both ask to put it. T2 is rejected.
//	T2's next attempt waits until T1 has ended, and then calls the function.
//	Its get carries the put as an intent, so it queues as a writer would.
//
// What follows the read of a range, such as the last key, mostly depends on what was
// there. The next attempt will then write elsewhere, so it announces an update lock on the range.
//
// An attempt can also lose before it gets to its write. So if a read was in another's way,
// the next attempt takes update locks with such reads of that object. That means all its keys, so a
// first loss like T2's, which the announced put explains, does not count.
//
// A hint is only a guess at what the function will do. It can make an operation
// wait, but is never executed or logged.

// maxHints is how many calls a retry remembers for one object: the latest.
const maxHints = 64

// hints are what a retry has from the attempts before it.
type hints struct {
	calls     map[journal.Object][]adt.Call
	contested map[journal.Object]contest
	// The last attempt lost to winner, while it waited at this object.
	winner uuid.UUID
	kind   *adt.Kind
	id     string
}

// contest says which sorts of read, at one object, were part of a deadlock.
type contest struct{ ranges, keys bool }

// learn adds what an attempt, which has ended with that cause, changed or asked for.
func (l *hints) learn(t *txn, cause error) {
	l.winner = uuid.Nil
	lost, ok := errors.AsType[message.VictimError](cause)
	if !ok || !errors.Is(cause, ErrDeadlock) || t.unanswered == nil {
		return
	}
	loss := lost.Loss()
	l.winner, l.kind, l.id = loss.Winner, t.unanswered.kind, t.unanswered.id
	if l.calls == nil {
		l.calls, l.contested = map[journal.Object][]adt.Call{}, map[journal.Object]contest{}
	}
	for _, p := range t.participants {
		calls := l.calls[p.object()]
		if op := p.kind.Type.Op(loss.Op); p.object() == loss.Object && op != nil {
			was, explained := p.contested, loss.Upgrade && len(calls) == 0
			l.contested[loss.Object] = contest{was.ranges || op.ReadsRange(), was.keys || op.ReadsKey() && !explained}
		}
		for _, list := range [][]issued{p.log, p.deferred} {
			for _, i := range list[max(0, len(list)-maxHints):] {
				calls = append(calls, i.asked)
			}
		}
		calls = append(calls, p.wanted...)
		l.calls[p.object()] = calls[max(0, len(calls)-maxHints):]
	}
}

// awaitWinner comes before anything else in an attempt, which thus holds nothing, and
// can be on no cycle.
func (t *txn) awaitWinner() error {
	l := t.hints
	if l == nil || l.winner == uuid.Nil {
		return nil
	}
	if err := t.enter(); err != nil {
		return err
	}
	defer t.leave()
	t.number++
	_, err := t.ask(t.participant(l.kind, l.id), message.Request{Request: adt.Request{Number: t.number, Issued: t.number}, After: l.winner})
	return err
}

// announce returns the hints that go with call, the rest, and whether it needs an update lock.
func (p *participant) announce(call adt.Call) (due, rest []adt.Call, forUpdate bool) {
	for _, hint := range p.hints {
		switch {
		case hint.Op == call.Op && reflect.DeepEqual(hint.In, call.In):
		case mayConflict(call, hint):
			due = append(due, hint)
		default:
			rest = append(rest, hint)
		}
	}
	switch writes := slices.ContainsFunc(due, mayWrite); {
	case call.Op.ReadsKey():
		forUpdate = p.contested.keys && !writes
	case call.Op.ReadsRange():
		if forUpdate = p.contested.ranges || writes; forUpdate && call.Op.Cover != nil {
			return nil, p.hints, true // Retries that read one range are then equal, and wait in one line.
		}
	}
	return slices.Clip(due), rest, forUpdate
}

func mayWrite(call adt.Call) bool { return !call.Op.ReadOnly && !call.Op.ReadsRange() }

// mayConflict says yes if a table panics, which the monitor will then report.
func mayConflict(a, b adt.Call) (may bool) {
	may = true
	defer func() { _ = recover() }()
	keyed := a.Op.Key != nil && b.Op.Key != nil // their spans then do not count
	return !a.Apart(b) && (keyed || a.Meets(b)) && !a.CommutesIn(b)
}
