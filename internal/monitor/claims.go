package monitor

import "github.com/commute/commute/internal/adt"

// claims has an entry for each transaction that has a claim on the transient data. To an
// undecided request, these are what the held operations are to a blocked one.
type claims struct {
	// A plain Wait is for the stakeholders. The bystanders have claims too, but
	// only a WaitFor can name them.
	stakeholders, bystanders lockList
}

// claimant is a transaction's part in the transient data.
type claimant struct {
	claim any
	// stake is in one of the lists of claims, once an operation is tracked. It has the
	// name of the last such operation, and the ticket of the one that put it there.
	stake entry
}

func (h *Holder) ownClaim() any {
	if h.claim == nil {
		h.claim = h.m.def.Transient.NewClaim()
	}
	return h.claim
}

// among returns the list that has the transaction's claim, or nil.
func (h *Holder) among() *lockList { return h.stake.links[keySide].lockList }

// track tells the transient data of a call that is admitted, or about to undo one.
func (h *Holder) track(call adt.Call, ticket uint64) {
	m, e := h.m, &h.stake
	call.Op.Track(m.data, h.ownClaim(), call.In)
	among := &m.stakeholders
	if stake := m.def.Transient.Stake; stake != nil && !stake(h.claim) {
		among = &m.bystanders
	}
	if e.call.Op = call.Op; among != h.among() {
		m.detach(e)
		e.holder, e.ticket, e.class = h, ticket, claimed
		among.add(e, keySide)
	}
}

func (h *Holder) endClaim() {
	if m := h.m; h.among() != nil {
		m.detach(&h.stake)
		m.def.Transient.End(m.data, h.claim)
		m.ends++
	}
}

// dependsOn reports whether an undecided request waits for h.
func (w *wait) dependsOn(h *Holder) bool {
	if w.matters == nil {
		return h.among() == &h.m.stakeholders
	}
	return h.among() != nil && w.matters(h.claim)
}
