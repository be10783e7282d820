package host

import (
	"sync"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/mailbox"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/monitor"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// branch is one transaction at one object, and the [message.Link] between them.
type branch struct {
	object *object
	caller message.Caller

	// The sender sets one of these before it posts the branch as a message.
	request    message.Request
	since      int
	retraction adt.Retraction // goes with since
	stamp      journal.Stamp

	// The rest belongs to the object's actor.
	holder    *monitor.Holder // nil until it joins the monitor
	slot      int             // in the object's branches
	weight    int             // of its changes
	captured  int             // the part of that weight which a checkpoint holds
	rejecting bool
	waiting
	job
}

var branches = sync.Pool{New: func() any { return new(branch) }}

// The messages of a branch are the branch itself, which saves allocating them.
type (
	invokeMessage  branch
	undoMessage    branch
	commitMessage  branch
	rejectMessage  branch
	abandonMessage branch
	jobDone        branch
)

func (b *branch) Invoke(request message.Request) {
	b.request = request
	b.object.box.Post((*invokeMessage)(b))
}

func (b *branch) Undo(since int, what adt.Retraction) {
	b.since, b.retraction = since, what
	b.object.box.Post((*undoMessage)(b))
}

func (b *branch) Commit(from *mailbox.Mailbox, stamp journal.Stamp) {
	b.stamp = stamp
	from.Tell(&b.object.box, (*commitMessage)(b))
}

func (b *branch) Reject(from *mailbox.Mailbox) {
	from.Tell(&b.object.box, (*rejectMessage)(b))
}

func (b *branch) Abandon(from *mailbox.Mailbox) {
	from.Tell(&b.object.box, (*abandonMessage)(b))
}

func (b *branch) AppendEpochs(to []arbiter.Epoch) []arbiter.Epoch {
	return b.object.ownership.AppendEpochs(to)
}
