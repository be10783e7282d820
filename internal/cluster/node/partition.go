package node

import (
	"slices"

	"github.com/commute/commute/internal/storage/arbiter"
)

// partitions is how many each kind has. They are per kind so that a node need
// not know every kind.
const partitions = 64

func partitionOf(kind, id string) arbiter.Partition {
	return arbiter.Partition{Kind: kind, Number: int(hash(0, id) % partitions)}
}

// preferredOwner picks by rendezvous hashing among the members that have the kind,
// so a change of members moves no more partitions than it must.
func preferredOwner(p arbiter.Partition, members []arbiter.Member) (owner arbiter.Epoch) {
	var best uint64
	seed := hash(uint64(p.Number), p.Kind)
	for _, m := range members {
		if weight := hash(seed, m.Address); weight >= best && slices.Contains(m.Kinds, p.Kind) {
			owner, best = m.Epoch, weight
		}
	}
	return owner
}

// hash is FNV-1a, then MurmurHash3's finalizer. Every node must compute the same.
func hash(seed uint64, s string) uint64 {
	const offset, prime = 14695981039346656037, 1099511628211
	h := (offset ^ seed) * prime
	for i := range len(s) {
		h = (h ^ uint64(s[i])) * prime
	}
	h = (h ^ h>>33) * 0xff51afd7ed558ccd
	h = (h ^ h>>33) * 0xc4ceb9fe1a85ec53
	return h ^ h>>33
}
