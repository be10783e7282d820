// Package mailbox is a Proto.Actor mailbox that an idle actor lends to its
// sender, which saves two goroutine switches for each message.
//
// Unlike Proto.Actor's synchronized dispatcher, it bounds the work that a sender
// does for others, and it never drops what was posted before Stop.
package mailbox

import (
	"sync"

	"github.com/asynkron/protoactor-go/actor"
)

// inlineBudget is how many messages a sender handles before a goroutine takes over.
const inlineBudget = 32

// Mailbox queues one actor's messages, first in, first out, across all senders.
type Mailbox struct {
	spawner *Spawner
	pid     *actor.PID
	invoker actor.MessageInvoker

	mu      sync.Mutex
	queue   []any
	head    int
	running bool
	stopped bool
	first   [1]any // room for the usual queue

	// told are the mailboxes to run once this one is let go. Whoever runs this
	// one owns the slice.
	told []*Mailbox
}

type systemMessage struct{ message any }

// Stop stops the actor after the messages that are queued. Later ones are
// dropped, and m adds nothing more to its spawner's tasks.
func (m *Mailbox) Stop() {
	m.spawner.system.Root.Stop(m.pid)
	m.mu.Lock()
	m.stopped = true
	m.mu.Unlock()
}

// Post sends a message. If the actor is idle, it is handled before Post returns.
func (m *Mailbox) Post(message any) {
	m.mu.Lock()
	if m.running || m.stopped || m.head < len(m.queue) {
		m.enqueue(message)
		m.drain(inlineBudget)
		return
	}
	m.handle(message)
	m.drain(inlineBudget - 1)
}

// Tell sends a message from m's own actor. It is queued at once, but this
// goroutine handles it only after letting go of m. A nil m posts.
func (m *Mailbox) Tell(to *Mailbox, message any) {
	if m == nil {
		to.Post(message)
	} else if to.push(message) && (len(m.told) == 0 || m.told[len(m.told)-1] != to) {
		m.told = append(m.told, to)
	}
}

// push queues a message, and reports whether somebody must run the mailbox.
func (m *Mailbox) push(message any) (idle bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.enqueue(message)
	return !m.running && !m.stopped
}

// enqueue needs mu.
func (m *Mailbox) enqueue(message any) {
	if m.stopped {
		return
	}
	if m.head > 0 && len(m.queue) == cap(m.queue) {
		n := copy(m.queue, m.queue[m.head:])
		clear(m.queue[n:])
		m.queue, m.head = m.queue[:n], 0
	}
	if m.queue = append(m.queue, message); cap(m.queue) > len(m.first) {
		clear(m.first[:])
	}
}

// handle needs mu, and lets go of it while the actor has the message.
func (m *Mailbox) handle(message any) {
	m.running = true
	m.mu.Unlock()
	if s, ok := message.(systemMessage); ok {
		m.invoker.InvokeSystemMessage(s.message)
	} else {
		m.invoker.InvokeUserMessage(message)
	}
	m.mu.Lock()
	m.running = false
}

// run is drain, for a caller that does not hold mu.
func (m *Mailbox) run(budget int) {
	m.mu.Lock()
	m.drain(budget)
}

// drain needs mu, and unlocks it. It handles up to budget messages unless somebody else is
// at it, and leaves the rest to a goroutine. The mailboxes that were told get half the
// budget, so actors that keep telling each other cannot keep the sender.
func (m *Mailbox) drain(budget int) {
	if m.running {
		m.mu.Unlock()
		return
	}
	// A stopped mailbox is drained here, since its owner may be waiting on tasks.
	for n := 0; (n < budget || m.stopped) && m.head < len(m.queue); n++ {
		message := m.queue[m.head]
		m.queue[m.head] = nil
		m.head++
		m.handle(message)
	}
	if m.head < len(m.queue) {
		m.spawner.tasks.Go(func() { m.run(inlineBudget) })
	} else {
		m.queue, m.head = m.queue[:0], 0
	}
	if len(m.told) == 0 {
		m.mu.Unlock()
		return
	}
	var few [16]*Mailbox
	told := append(few[:0], m.told...)
	clear(m.told)
	m.told = m.told[:0]
	m.mu.Unlock()

	for _, other := range told {
		other.run(budget / 2)
	}
}

// protoMailbox is the side that Proto.Actor sees.
type protoMailbox Mailbox

func (p *protoMailbox) PostUserMessage(message any) { (*Mailbox)(p).Post(message) }

func (p *protoMailbox) PostSystemMessage(message any) {
	switch message.(type) {
	case *actor.SuspendMailbox, *actor.ResumeMailbox: // these actors never fail
	default:
		(*Mailbox)(p).Post(systemMessage{message})
	}
}

func (p *protoMailbox) RegisterHandlers(invoker actor.MessageInvoker, _ actor.Dispatcher) {
	p.invoker = invoker
}

func (p *protoMailbox) Start() {}

func (p *protoMailbox) UserMessageCount() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.queue) - p.head
}
