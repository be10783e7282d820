package monitor

import "slices"

// ticketed is an item of a byTicket, which tells it where it is.
type ticketed interface {
	rank() uint64
	moved(slot int)
}

func (w *wait) rank() uint64 { return w.ticket }
func (w *wait) moved(int)    {}

func (h *Holder) rank() uint64   { return h.claimTicket }
func (h *Holder) moved(slot int) { h.slot = slot }

// byTicket is a heap with the lowest ticket on top.
type byTicket[T ticketed] []T

func (b byTicket[T]) Len() int           { return len(b) }
func (b byTicket[T]) Less(i, j int) bool { return b[i].rank() < b[j].rank() }

func (b byTicket[T]) Swap(i, j int) {
	b[i], b[j] = b[j], b[i]
	b[i].moved(i)
	b[j].moved(j)
}

func (b *byTicket[T]) Push(item any) {
	item.(T).moved(len(*b))
	*b = append(*b, item.(T))
}

func (b *byTicket[T]) Pop() any {
	last := len(*b) - 1
	item := (*b)[last]
	*b = slices.Delete(*b, last, last+1)
	return item
}
