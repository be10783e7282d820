package mailbox

import (
	"sync"

	"github.com/asynkron/protoactor-go/actor"
)

// Spawner starts actors on mailboxes. They share one [actor.Props], which Proto.Actor
// reads for every message, and which thus stays in the processor's cache.
type Spawner struct {
	system *actor.ActorSystem
	prefix string
	tasks  *sync.WaitGroup
	props  *actor.Props

	// The props hand these to Proto.Actor, which asks for each once, inside Start.
	// It would ask again only to restart an actor that failed, and these never do.
	mu       sync.Mutex
	mailbox  *Mailbox
	receiver actor.Actor
}

// NewSpawner returns a spawner of actors whose names have that prefix. tasks counts the
// goroutines that their mailboxes start.
func NewSpawner(system *actor.ActorSystem, prefix string, tasks *sync.WaitGroup) *Spawner {
	s := &Spawner{system: system, prefix: prefix, tasks: tasks}
	s.props = actor.PropsFromProducer(
		func() actor.Actor { return s.receiver },
		actor.WithMailbox(func() actor.Mailbox { return (*protoMailbox)(s.mailbox) }))
	return s
}

// Start spawns an actor on m, which must be a zero Mailbox.
func (s *Spawner) Start(m *Mailbox, receiver actor.Actor) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m.spawner, m.queue = s, m.first[:0]
	s.mailbox, s.receiver = m, receiver
	m.pid = s.system.Root.SpawnPrefix(s.props, s.prefix)
	s.mailbox, s.receiver = nil, nil
}
