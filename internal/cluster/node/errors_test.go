package node

import (
	"errors"
	"testing"

	"github.com/google/uuid"

	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/journal"
)

func TestAVictimLearnsTheSameAtAnotherNode(t *testing.T) {
	object, winner := journal.Object{Kind: "map", ID: "m"}, uuid.UUID{2}
	cycle := &message.Cycle{Steps: []message.Step{
		{Tx: uuid.UUID{1}, Object: object, Op: "put", Holds: "get"},
		{Tx: winner, Object: object, Op: "put", Holds: "get"},
	}}
	victim, ok := errors.AsType[message.VictimError](errorOf(abortOf(cycle)))
	if !ok || victim.Loss() != (message.Loss{Winner: winner, Object: object, Op: "get", Upgrade: true}) {
		t.Errorf("the error arrives as %#v", victim)
	}
}
