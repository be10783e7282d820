package actors_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
)

// stage is a rig on the user's own system, with an actor that starts what it is sent.
type stage struct {
	*rig
	system  *actor.ActorSystem
	starter *actor.PID
	// Each call of Start must give one outcome.
	starts, outcomes atomic.Int32

	mu    sync.Mutex
	noise []string
}

type errand func(context.Context) (int, error)

func (s *stage) Write(line []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.noise = append(s.noise, string(line))
	return len(line), nil
}

func (s *stage) heard() string {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	noise := strings.Join(s.noise, "")
	s.noise = nil
	return noise
}

// onStage also checks that Close leaves the system as it found it, and quiet.
func onStage(t *testing.T, test func(*stage)) {
	bothWays(t, func(r *rig) {
		s := &stage{rig: r}
		s.system = actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger {
			return slog.New(slog.NewTextHandler(s, &slog.HandlerOptions{Level: slog.LevelDebug}))
		}))
		defer s.system.Shutdown()
		s.system.EventStream.Subscribe(func(event any) {
			if letter, dead := event.(*actor.DeadLetterEvent); dead {
				_, _ = fmt.Fprintf(s, "dead letter %T\n", letter.Message)
			}
		})
		s.heard()
		r.open(journal.Memory(), actors.WithSystem(s.system))
		s.starter = s.spawn(func(c actor.Context) {
			switch m := c.Message().(type) {
			case errand:
				s.starts.Add(1)
				actors.Start(r.Context(), r.rt, c, m, func(ctx context.Context, e errand) (int, error) { return e(ctx) })
			case actors.Outcome[errand, int]:
				s.outcomes.Add(1)
				c.Respond(m)
			case func(actor.Context):
				m(c)
			}
		})
		test(s)
		r.ok(r.rt.Close())
		r.is(s.ask(func(context.Context) (int, error) { panic("it ran after Close") }), actors.ErrClosed)
		same(r, "noise", s.heard(), "")
		same(r, "outcomes", s.outcomes.Load(), s.starts.Load())
		same(r, "stopped", s.system.IsStopped(), false)
		for _, shard := range s.system.ProcessRegistry.LocalPIDs.LocalPIDs {
			for _, name := range shard.Keys() {
				same(r, name+" is left", strings.Contains(name, "commute"), false)
			}
		}
	})
}

func (s *stage) spawn(receive actor.ReceiveFunc) *actor.PID {
	return s.system.Root.Spawn(actor.PropsFromFunc(receive))
}

func (s *stage) ask(e errand) error {
	return errOf(actors.Ask[int](s.Context(), s.system, s.starter, e))
}

func (s *stage) running(fn func(*actors.Tx) error) errand {
	return func(ctx context.Context) (int, error) { return 0, s.rt.Run(ctx, fn) }
}

func readAlice(tx *actors.Tx) error { return errOf(alice.Balance(tx)) }

func TestStartLeavesTheMailboxFree(t *testing.T) {
	onStage(t, func(s *stage) {
		holder := s.begin()
		s.ok(alice.Deposit(holder, 1))
		reader := s.waits(func() error { return s.ask(s.running(readAlice)) })
		for want := range 2 {
			repeats, err := actors.Ask[int](s.Context(), s.system, s.starter, errand(func(ctx context.Context) (int, error) {
				repeat, err := s.rt.RunOnce(ctx, "key", deposit(bob, 5))
				return map[bool]int{true: 1}[repeat], err
			}))
			s.ok(err)
			same(s.rig, "repeats", repeats, want)
		}
		reader.stillWaits()
		s.ok(holder.Commit())
		s.ok(reader.result())
		s.hasBalance(bob, 5)
	})
}

func TestFailedWorkHasAnOutcome(t *testing.T) {
	onStage(t, func(s *stage) {
		after := func(end func() error) errand {
			return s.running(func(tx *actors.Tx) error { return errors.Join(alice.Deposit(tx, 1), end()) })
		}
		s.is(s.ask(after(func() error { return errOwn })), errOwn)
		s.is(s.ask(after(func() error { panic("boom") })), actors.ErrOutcomeUnknown, "boom")
		s.is(s.ask(after(func() error { runtime.Goexit(); return nil })), actors.ErrOutcomeUnknown, "Goexit")
		s.hasBalance(alice, 0)

		got := make(chan actors.Outcome[string, int], 1)
		s.spawn(func(c actor.Context) {
			switch m := c.Message().(type) {
			case *actor.Started:
				actors.Start[string, int](s.Context(), s.rt, c, "request", nil)
			case actors.Outcome[string, int]:
				got <- m
			}
		})
		outcome := <-got
		s.says(outcome.Err, "nil")
		same(s.rig, "request", outcome.Request, "request")
	})
}

func TestCloseEndsStartedWork(t *testing.T) {
	for name, closeIt := range map[string]func(*stage){
		"from outside": func(s *stage) { s.ok(s.rt.Close()) },
		"from Receive": func(s *stage) {
			done := make(chan error)
			s.system.Root.Send(s.starter, func(actor.Context) { done <- s.rt.Close() })
			s.ok(<-done)
		},
	} {
		t.Run(name, func(t *testing.T) {
			onStage(t, func(s *stage) {
				s.ok(alice.Deposit(s.begin(), 1))
				deaf, slow := s.spawn(func(actor.Context) {}), atomic.Bool{}
				var all []pending
				for _, e := range []errand{
					s.running(readAlice),
					func(ctx context.Context) (int, error) { return actors.Ask[int](ctx, s.system, deaf, 0) },
					func(ctx context.Context) (int, error) {
						<-ctx.Done()
						time.Sleep(time.Second)
						slow.Store(true)
						return 0, errors.Join(s.rt.Close(), ctx.Err())
					},
				} {
					all = append(all, s.waits(func() error { return s.ask(e) }))
				}
				closeIt(s)
				same(s.rig, "Close waited", slow.Load(), true)
				for _, p := range all {
					s.is(p.result(), actors.ErrClosed)
				}
			})
		})
	}
}

func TestStartedWorkMayClose(t *testing.T) {
	onStage(t, func(s *stage) {
		other := s.waits(func() error {
			return s.ask(func(ctx context.Context) (int, error) {
				<-ctx.Done()
				return 0, s.rt.Close()
			})
		})
		s.is(s.ask(s.running(func(tx *actors.Tx) error { return errors.Join(alice.Deposit(tx, 1), s.rt.Close()) })), actors.ErrClosed)
		s.ok(other.result())
	})
}

func TestAskSaysWhatWentWrong(t *testing.T) {
	onStage(t, func(s *stage) {
		ask := func(to *actor.PID) error { return errOf(actors.Ask[int](s.Context(), s.system, to, 0)) }
		s.says(ask(nil), "nil")
		s.says(ask(actor.NewPID("elsewhere", "x")), "only local")
		s.says(ask(s.spawn(func(c actor.Context) {
			if c.Sender() != nil {
				c.Respond("text")
			}
		})), "responded with string")
		s.says(ask(s.system.NewLocalPID("nobody")), "no actor nobody")
		same(s.rig, "dead letter", strings.Contains(s.heard(), "dead letter int"), true)
		time.Sleep(time.Minute) // for the goroutine that throttles dead letters
	})
}

// A step asks an actor to do its part of a transaction.
type step struct {
	tx *actors.Tx
	do func(*actors.Tx) error
}

// blocking is the mistake.
func blocking(c actor.Context) {
	if m, ok := c.Message().(step); ok {
		err := m.do(m.tx) // wrong: while this waits, so does the mailbox
		c.Respond(actors.Outcome[step, int]{Request: m, Err: err})
	}
}

func (s *stage) participant(c actor.Context) {
	switch m := c.Message().(type) {
	case step:
		actors.Start(context.Background(), s.rt, c, m, func(_ context.Context, m step) (int, error) { return 0, m.do(m.tx) })
	case actors.Outcome[step, int]:
		c.Respond(m)
	}
}

func (s *stage) through(ctx context.Context, pid *actor.PID, tx *actors.Tx, do func(*actors.Tx) error) error {
	return errOf(actors.Ask[int](ctx, s.system, pid, step{tx, do}))
}

func TestDeadlockThroughAMailbox(t *testing.T) {
	onStage(t, func(s *stage) {
		for _, wrong := range []bool{true, false} {
			pid := s.spawn(map[bool]actor.ReceiveFunc{true: blocking, false: s.participant}[wrong])
			first, second := s.begin(), s.begin()
			s.ok(s.through(s.Context(), pid, first, deposit(alice, 1)))
			reader := s.waits(func() error { return s.through(s.Context(), pid, second, readAlice) })
			next := s.start(func() error { return s.through(s.Context(), pid, first, deposit(bob, 1)) })
			if wrong {
				next.stillWaits()
				time.Sleep(time.Minute)
				s.is(reader.result(), actors.ErrWaitLimit)
			}
			s.ok(errors.Join(next.result(), first.Commit()))
			if !wrong {
				s.ok(errors.Join(reader.result(), second.Commit()))
			}
		}
	})
}

func TestADeadlockAcrossParticipantsIsRetried(t *testing.T) {
	onStage(t, func(s *stage) {
		a, b := s.spawn(s.participant), s.spawn(s.participant)
		older := s.begin()
		s.ok(s.through(s.Context(), a, older, deposit(alice, 1)))
		tries := 0
		younger := s.waits(func() error {
			return s.run(func(tx *actors.Tx) error {
				tries++
				return errors.Join(s.through(s.Context(), b, tx, deposit(bob, 1)), s.through(s.Context(), a, tx, readAlice))
			})
		})
		s.ok(s.through(s.Context(), b, older, func(tx *actors.Tx) error { return errOf(bob.Balance(tx)) }))
		s.ok(older.Commit())
		s.ok(younger.result())
		same(s.rig, "tries", tries, 2)
		s.hasBalance(bob, 1)
	})
}

func TestALateParticipantChangesNothing(t *testing.T) {
	onStage(t, func(s *stage) {
		pid, gate, late := s.spawn(s.participant), make(chan struct{}), make(chan error)
		ctx, cancel := context.WithCancel(s.Context())
		run := s.waits(func() error {
			return s.rt.Run(ctx, func(tx *actors.Tx) error {
				return errors.Join(alice.Deposit(tx, 1), s.through(ctx, pid, tx, func(tx *actors.Tx) error {
					<-gate
					late <- bob.Deposit(tx, 1)
					return nil
				}))
			})
		})
		cancel()
		s.is(run.result(), context.Canceled)
		close(gate)
		s.is(<-late, actors.ErrTxDone)
		s.hasBalance(alice, 0)
		s.hasBalance(bob, 0)
	})
}
