package coordinator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// This file is group commit.
//
// A sync takes as long as hundreds of operations. If each commit had its own, and
// held its objects meanwhile, a hot object would serve one transaction for each
// sync. So the commits that arrive while one batch is being written share the next.
// Where the journal allows it, they also release their objects as soon as they have
// a position in that batch, which is known as early lock release.
//
// The invariant is that the journal always holds a prefix of the commit order, and
// that nobody is told an outcome which rests on more than that prefix:
//
//	T1 deposits 10 and commits. It joins batch 7, and releases the account.
//	T2 reads the new balance while batch 7 is being written, and commits.
//	T2 wrote nothing, but its caller waits for batch 7, as T1's does.
//	If the power fails first, neither caller has heard of the 10.
//
// These rules keep it:
//
//  1. A commit's Seq is above that of every commit that it saw. Recovery redoes
//     an object's commits by Seq.
//  2. Writes reach the journal in the order in which they reached the actor, one
//     batch at a time. So a checkpoint is never durable before what it covers,
//     and a commit never before one that it saw.
//  3. Once a commit is in a batch, only the journal can fail it.
//  4. Nobody is told of an outcome before all that they saw is durable.
//  5. If objects are released early, memory is ahead of the journal, so the
//     first failed write stops everything.
//  6. If they are not, work goes on after a failed write. When its outcome is
//     unknown, the objects find it out from the journal.
//  7. In a cluster, nothing is written and no outcome is told unless the epochs
//     under which the objects ran are still live. Outside one, a remote journal
//     must confirm that it is still this runtime's, and has lost nothing.

// committer groups writes into batches, each of which costs one sync.
type committer struct {
	c      *coordinator
	traits journal.Traits
	remote bool

	seq     uint64
	queue   []*batch
	writing bool // the first in the queue is with the journal
	spare   *batch
	failure error

	toWriter chan *batch
	writer   sync.WaitGroup

	// The fields above belong to the coordinator's actor. Other goroutines post their
	// requests under mu, so that none is posted after the actor has stopped answering.
	mu       sync.RWMutex
	stopped  bool
	requests sync.WaitGroup // not answered yet
}

// storeRequest is a checkpoint's write, or an empty one that only waits or checks.
type storeRequest struct {
	write    journal.Write
	epochs   []arbiter.Epoch
	check    bool // it goes to the journal even if it is empty
	position int
	done     chan error
}

func (m *committer) start(c *coordinator) {
	m.c, m.traits = c, c.config.Journal.Traits()
	_, m.remote = c.config.Journal.(arbiter.Remote)
	m.toWriter = make(chan *batch, 1)
	m.writer.Go(m.writeBatches)
}

// timeSlice is how long the writer goes from one batch to the next before it yields.
const timeSlice = time.Millisecond

// writeBatches is the writer. A goroutine keeps its processor through a short sync, and
// the callers that it wakes are queued on that processor. With nothing to stop it, the
// writer would sync a few commits at a time while many more wait for their turn to run.
func (m *committer) writeBatches() {
	var yielded time.Time
	for b := range m.toWriter {
		b.write(&m.c.config)
		m.c.box.Post(b)
		if len(m.toWriter) > 0 && time.Since(yielded) > timeSlice {
			runtime.Gosched()
			yielded = time.Now()
		}
	}
}

func (m *committer) stop() {
	m.mu.Lock()
	m.stopped = true
	m.mu.Unlock()
	m.requests.Wait()
	close(m.toWriter)
	m.writer.Wait()
}

func (c *coordinator) Store(ctx context.Context, write journal.Write, epochs ...arbiter.Epoch) error {
	return c.commits.submit(ctx, &storeRequest{write: write, epochs: epochs, check: len(epochs) > 0})
}

func (c *coordinator) Durable(seq uint64) bool { return seq <= c.durable.Load() }

func (m *committer) submit(ctx context.Context, request *storeRequest) error {
	request.position, request.done = noWrite, make(chan error, 1)
	m.mu.RLock()
	stopped := m.stopped
	if !stopped {
		m.requests.Add(1)
		m.c.box.Post(request)
	}
	m.mu.RUnlock()
	switch {
	case stopped && (!isEmpty(request.write) || request.check):
		return ErrClosed
	case stopped:
		m.requests.Wait()
		return m.failure // every write that was accepted has been answered
	}
	select {
	case err := <-request.done:
		return err
	case <-ctx.Done():
		return contextError(ctx)
	}
}

func (m *committer) finish(request *storeRequest, err error) {
	request.done <- err
	m.requests.Done()
}

func (m *committer) store(request *storeRequest) {
	switch {
	case m.failure != nil:
		m.finish(request, m.failure)
	case !isEmpty(request.write) || request.check:
		b := m.filling()
		request.position, b.others = b.add(request.write, request.epochs), append(b.others, request)
		m.flush()
	case len(m.queue) > 0:
		b := m.queue[len(m.queue)-1]
		b.others = append(b.others, request)
	default:
		m.finish(request, nil)
	}
}

func (m *committer) commit(t *txn) {
	if m.failure != nil {
		t.outcome = m.failure
		m.c.reject(t)
		return
	}
	t.id.Ended.Store(true)
	if len(t.records) == 0 {
		m.commitReader(t)
		return
	}
	m.seq = max(m.seq, t.seen) + 1
	stamp := journal.Stamp{Class: journal.Commit, Seq: m.seq, ID: t.id.ID}
	for i := range t.records {
		t.records[i].Stamp = stamp
	}
	b := m.filling()
	b.seq, t.position, b.txns = m.seq, b.add(journal.Write{Put: t.records}, t.epochs()), append(b.txns, t)
	if m.traits.EarlyRelease {
		m.release(t)
	}
	m.flush()
}

// commitReader writes nothing, and waits only for what t saw.
func (m *committer) commitReader(t *txn) {
	epochs := t.epochs()
	m.release(t)
	// The check may come after the release. An epoch (see package arbiter) never comes
	// back once it has ended, so one that is live then was live while t read.
	if m.mustConfirm(t) {
		b := m.filling()
		t.position, b.txns = b.add(journal.Write{}, epochs), append(b.txns, t)
		m.flush()
		return
	}
	t.position = noWrite
	if !m.traits.EarlyRelease || len(m.queue) == 0 || m.c.Durable(t.seen) {
		t.end()
		return
	}
	i := slices.IndexFunc(m.queue, func(b *batch) bool { return b.seq >= t.seen })
	if i < 0 {
		i = len(m.queue) - 1
	}
	m.queue[i].txns = append(m.queue[i].txns, t)
}

// mustConfirm reports whether objects in memory may have shown t what is no longer so.
func (m *committer) mustConfirm(t *txn) bool {
	return t.observed && (m.remote || m.c.config.Arbiter != nil)
}

func (m *committer) release(t *txn) {
	for _, p := range t.participants {
		switch {
		case p.link == nil:
		case len(p.log) > 0:
			p.link.Commit(&m.c.box, t.records[0].Stamp)
		default:
			p.link.Commit(&m.c.box, journal.Stamp{})
		}
	}
}

// filling returns the batch that takes the next write.
func (m *committer) filling() *batch {
	n := len(m.queue)
	if n == 0 || n == 1 && m.writing || m.queue[n-1].size >= batchSize {
		if m.spare == nil {
			m.spare = new(batch)
		}
		m.queue, m.spare = append(m.queue, m.spare), nil
	}
	return m.queue[len(m.queue)-1]
}

func (m *committer) flush() {
	if m.writing || len(m.queue) == 0 {
		return
	}
	m.writing = true
	m.c.config.Views.Writing(m.queue[0].writes)
	if b := m.queue[0]; m.traits.Instant {
		b.write(&m.c.config)
		m.written(b)
	} else {
		m.toWriter <- b
	}
}

// written takes the journal's answer for the first batch.
func (m *committer) written(b *batch) {
	m.queue, m.writing = slices.Delete(m.queue, 0, 1), false
	m.c.config.Views.Written(b.err)
	switch {
	case b.err == nil:
		m.c.durable.Store(max(b.seq, m.c.durable.Load()))
	case m.traits.EarlyRelease:
		m.fail(b.err)
	}
	m.flush()
	m.answer(b)

	b.reset()
	m.spare = b
}

func (m *committer) answer(b *batch) {
	for _, t := range b.txns {
		t.outcome = b.outcome(t.position)
		switch {
		case len(t.records) == 0:
			if t.outcome != nil {
				t.outcome = cmp.Or(m.failure, unconfirmed(t.outcome))
			}
			t.end()
		case m.traits.EarlyRelease:
			t.end()
		case t.outcome == nil:
			m.release(t)
			t.end()
		case errors.Is(t.outcome, journal.ErrOutcomeUnknown):
			m.abandon(t)
		default:
			m.c.reject(t)
		}
	}
	for _, request := range b.others {
		m.finish(request, b.outcome(request.position))
	}
}

// abandon is rule 6.
func (m *committer) abandon(t *txn) {
	for _, p := range t.participants {
		if p.link != nil {
			p.link.Abandon(&m.c.box)
		}
	}
	t.end()
}

// unconfirmed is the error of a transaction that wrote nothing, and whose reads
// the journal could not vouch for. It never wraps ErrOutcomeUnknown, which would be
// about some other transaction's write.
func unconfirmed(err error) error {
	const doubt = "commute: rolled back, and what the transaction saw may not be durable or current: "
	switch {
	case errors.Is(err, ErrInterrupted):
		return err
	case errors.Is(err, journal.ErrOutcomeUnknown):
		return errors.New(doubt + err.Error())
	}
	return fmt.Errorf(doubt+"%w", err)
}

// fail is rule 5. The batches that were waiting are known not to be written.
func (m *committer) fail(cause error) {
	m.c.config.Logger.Error("commute: the journal failed, and the runtime must be reopened", "error", cause)
	// The cause is not wrapped, because these outcomes are known.
	m.failure = errors.New("commute: not committed: the journal failed, so close the runtime and open it again: " + cause.Error())
	m.c.shutDown(m.failure)
	for _, b := range m.queue {
		b.err = m.failure
		m.answer(b)
	}
	m.queue = nil
}
