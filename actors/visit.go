package actors

import (
	"sync"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/arbiter"
	"github.com/commute/commute/internal/mailbox"
	"github.com/commute/commute/internal/message"
	"github.com/commute/commute/internal/monitor"
	"github.com/commute/commute/journal"
)

// visit is one transaction at one object, and the [message.Link] between them.
type visit struct {
	object *object
	caller message.Caller

	// The sender sets one of these before it posts the visit as a message.
	request    message.Request
	since      int
	retraction adt.Retraction // goes with since
	stamp      journal.Stamp

	// The rest belongs to the object's actor.
	holder    *monitor.Holder // nil until it joins the monitor
	slot      int             // in the object's visits
	weight    int             // of its changes
	captured  int             // the part of that weight which a checkpoint holds
	rejecting bool
	waiting
	job
}

var visits = sync.Pool{New: func() any { return new(visit) }}

// The messages of a visit are the visit itself, which saves allocating them.
type (
	invokeMessage  visit
	undoMessage    visit
	commitMessage  visit
	rejectMessage  visit
	abandonMessage visit
	jobDone        visit
)

func (v *visit) Invoke(request message.Request) {
	v.request = request
	v.object.box.Post((*invokeMessage)(v))
}

func (v *visit) Undo(since int, what adt.Retraction) {
	v.since, v.retraction = since, what
	v.object.box.Post((*undoMessage)(v))
}

func (v *visit) Commit(from *mailbox.Mailbox, stamp journal.Stamp) {
	v.stamp = stamp
	from.Tell(&v.object.box, (*commitMessage)(v))
}

func (v *visit) Reject(from *mailbox.Mailbox) {
	from.Tell(&v.object.box, (*rejectMessage)(v))
}

func (v *visit) Abandon(from *mailbox.Mailbox) {
	from.Tell(&v.object.box, (*abandonMessage)(v))
}

func (v *visit) AppendEpochs(to []arbiter.Epoch) []arbiter.Epoch {
	return v.object.term.AppendEpochs(to)
}
