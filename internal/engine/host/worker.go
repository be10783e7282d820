package host

import (
	"slices"

	"github.com/commute/commute/internal/adt"
)

// inPlaceInverses is the most short inverses that the actor runs itself.
const inPlaceInverses = 64

// workers schedules step (3) for one object.
type workers struct {
	queued  []*branch
	running int
}

// job is a branch's step (3): its call, or else its inverses. A worker has it
// from the start until the jobDone message.
type job struct {
	busy     bool // queued or running
	call     adt.Call
	inverses []adt.Call
	out      any
	panicked error
}

func (j *job) short() bool {
	if len(j.inverses) == 0 {
		return j.call.Op.Short
	}
	return len(j.inverses) <= inPlaceInverses && !slices.ContainsFunc(j.inverses, func(c adt.Call) bool { return !c.Op.Short })
}

func (j *job) run(state any) {
	if len(j.inverses) == 0 {
		j.out = j.call.Apply(state)
	}
	for _, inverse := range j.inverses {
		inverse.Apply(state)
	}
}

func (o *object) queueJob(b *branch) {
	b.busy = true
	o.queued = push(o.queued, b)
}

// startJob starts the next job, if one may start now.
func (o *object) startJob() bool {
	if len(o.queued) == 0 || o.running > 0 && (!o.def.Concurrent || o.checkpointOverdue()) {
		return false
	}
	b := o.queued[0]
	if o.queued[0] = nil; len(o.queued) == 1 {
		o.queued = o.queued[:0]
	} else {
		o.queued = o.queued[1:]
	}
	if b.short() && !o.host.settings.WorkersOnly {
		b.busy = false
		b.run(o.state)
		o.finishJob(b)
		return true
	}
	o.running++
	state := o.state
	o.host.tasks.Go(func() {
		b.panicked = errGoexit
		defer func() {
			if r := recover(); r != nil {
				b.panicked = o.panicError(r)
			}
			o.box.Post((*jobDone)(b))
		}()
		b.run(state)
		b.panicked = nil
	})
	return true
}

func (o *object) finishJob(b *branch) {
	if b.panicked != nil {
		o.breakDown(b.panicked)
	}
	done := b.job
	b.job = job{}
	if o.phase == serving && len(done.inverses) == 0 {
		b.holder.OutControl(done.out)
	} else if o.phase == serving && !b.rejecting {
		o.finishUndo(b)
	}
	if b.rejecting {
		o.reject(b)
	}
}
