package mailbox

import (
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/asynkron/protoactor-go/actor"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// start spawns an actor whose messages are functions, which it calls.
func start(t *testing.T) *Mailbox {
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger {
		return slog.New(slog.DiscardHandler)
	}))
	m, tasks := new(Mailbox), new(sync.WaitGroup)
	NewSpawner(system, "test", tasks).Start(m, actor.ReceiveFunc(func(ctx actor.Context) {
		if call, ok := ctx.Message().(func()); ok {
			call()
		}
	}))
	t.Cleanup(tasks.Wait)
	return m
}

func TestEachSendersMessagesArriveInOrder(t *testing.T) {
	const senders, each = 8, 2000
	m := start(t)
	var next [senders]int
	var handled sync.WaitGroup
	handled.Add(senders * each)
	for s := range senders {
		go func() {
			for i := range each {
				m.Post(func() {
					if next[s] != i {
						t.Errorf("sender %d: got message %d, want %d", s, i, next[s])
					}
					next[s] = i + 1
					handled.Done()
				})
			}
		}()
	}
	handled.Wait()
}

func TestTellQueuesAtOnceAndRunsAfterwards(t *testing.T) {
	a, b := start(t), start(t)
	var got []string
	note := func(s string) func() { return func() { got = append(got, s) } }
	a.Post(func() {
		a.Tell(b, note("first"))
		b.Post(note("second"))
		a.Tell(b, note("fourth"))
		note("third")()
	})
	if want := []string{"first", "second", "third", "fourth"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestCourtesyIsBounded(t *testing.T) {
	for _, name := range []string{"one actor", "two that tell each other"} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				from := start(t)
				to := from
				if name != "one actor" {
					to = start(t)
				}
				returned, gate := false, make(chan struct{})
				var pass func(from, to *Mailbox, left int) func()
				pass = func(from, to *Mailbox, left int) func() {
					return func() {
						if left == 0 {
							gate <- struct{}{}
						} else {
							from.Tell(to, pass(to, from, left-1))
						}
					}
				}
				go func() {
					from.Post(pass(from, to, 2*inlineBudget))
					returned = true
				}()
				synctest.Wait()
				if !returned {
					t.Error("the sender is still handling messages")
				}
				<-gate
			})
		})
	}
}

func TestStopKeepsEarlierMessagesAndDropsLaterOnes(t *testing.T) {
	m, handled := start(t), 0
	m.Post(func() {
		for range 3 * inlineBudget {
			m.Post(func() { handled++ })
		}
		m.Stop()
		m.Post(func() { t.Error("a message was handled after Stop") })
	})
	if handled != 3*inlineBudget {
		t.Errorf("%d messages were handled, want %d", handled, 3*inlineBudget)
	}
	if _, alive := m.spawner.system.ProcessRegistry.GetLocal(m.pid.Id); alive {
		t.Error("the actor is still registered")
	}
	if n := (*protoMailbox)(m).UserMessageCount(); n != 0 {
		t.Errorf("%d messages are queued", n)
	}
}
