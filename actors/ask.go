package actors

import (
	"context"
	"errors"
	"fmt"

	"github.com/asynkron/protoactor-go/actor"
)

// Ask sends a request to a local actor, waits until it responds with an
// [Outcome] of that request, and returns the Outcome's value and error. A request
// that carries a Tx brings the actor into that transaction.
//
// It blocks, so call it in the work of [Start] and never in Receive. It returns
// early if ctx ends, or if there is no such actor. The actor may still be at work
// then, so a transaction that gets such an error must roll back.
func Ask[T, R any](ctx context.Context, system *actor.ActorSystem, to *actor.PID, request R) (value T, err error) {
	switch {
	case ctx == nil || system == nil || to == nil:
		return value, errors.New("commute: Ask needs a context, an actor system and a PID, and one is nil")
	case to.Address != system.Address() && to.Address != unboundAddress:
		return value, fmt.Errorf("commute: Ask reaches only local actors, and %s is at %s", to.Id, to.Address)
	}
	if ctx.Err() == nil {
		answer := make(asker, 1)
		pid, _ := system.ProcessRegistry.Add(answer, "commute-ask"+system.ProcessRegistry.NextID()) // the name is new
		defer system.ProcessRegistry.Remove(pid)
		// A PID remembers its process once used, so a late answer is no dead letter.
		system.Root.Send(pid, answer)
		system.Root.RequestWithCustomSender(to, request, pid)
		select {
		case m := <-answer:
			switch m := m.(type) {
			case Outcome[R, T]:
				return m.Value, m.Err
			case *actor.DeadLetterResponse:
				return value, fmt.Errorf("commute: there is no actor %s to take %T", to.Id, request)
			}
			return value, fmt.Errorf("commute: actor %s responded with %T, and Ask expects %T", to.Id, m, Outcome[R, T]{})
		case <-ctx.Done():
		}
	}
	return value, fmt.Errorf("commute: asking actor %s: %w", to.Id, withCause(ctx, ctx.Err()))
}

// unboundAddress is in the PIDs that a system made before its remote started.
const unboundAddress = "nonhost"

// asker is a process that keeps the first answer. Unlike a future, it needs no timeout.
type asker chan any

func (a asker) SendUserMessage(_ *actor.PID, message any) {
	message = actor.UnwrapEnvelopeMessage(message)
	if _, own := message.(asker); own {
		return
	}
	select {
	case a <- message:
	default:
	}
}

func (asker) SendSystemMessage(*actor.PID, any) {}

func (asker) Stop(*actor.PID) {}
