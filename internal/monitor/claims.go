package monitor

import (
	"container/heap"

	"github.com/commute/commute/internal/adt"
)

// claims is the transactions that have claims on a monitor's transient data.
type claims struct {
	// A plain Wait is for the stakeholders. The bystanders have claims too, but
	// only a WaitFor can name them.
	stakeholders, bystanders byTicket[*Holder]

	admissions uint64 // of tracked operations
	ends       uint64 // of transactions that had claims
}

// claimant is a transaction's part in the transient data.
type claimant struct {
	claim       any
	among       *byTicket[*Holder] // nil until an operation is tracked
	slot        int
	claimTicket uint64   // of the operation that put it among those
	tracked     *adt.Op  // its last operation that was tracked
	ending      watchers // of its end
}

func (h *Holder) ownClaim() any {
	if h.claim == nil {
		h.claim = h.m.def.Transient.NewClaim()
	}
	return h.claim
}

// track tells the transient data of a call that is admitted, or about to undo one.
func (h *Holder) track(call adt.Call, ticket uint64) {
	if call.Op.Track == nil {
		return
	}
	m := h.m
	if call.Op.Track(m.data, h.ownClaim(), call.In); h.tracked == nil {
		h.tracked = call.Op
	}
	among := &m.stakeholders
	if stake := m.def.Transient.Stake; stake != nil && !stake(h.claim) {
		among = &m.bystanders
	}
	if among != h.among {
		h.leaveClaimants()
		h.among, h.claimTicket = among, ticket
		heap.Push(among, h)
	}
}

func (h *Holder) leaveClaimants() {
	if h.among != nil {
		heap.Remove(h.among, h.slot)
		h.m.wakeAll(&h.ending)
	}
}

func (h *Holder) endClaim() {
	if h.among != nil {
		h.leaveClaimants()
		h.m.def.Transient.End(h.m.data, h.claim)
		h.m.ends++
	}
}
