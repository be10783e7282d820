package cluster_test

import (
	"testing"

	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/internal/testing/racy"
)

func TestALargeValueCrossesNodes(t *testing.T) { exchange(t, 1, 10<<20) }

// Even the smaller burst is past the 4 MiB that remote carries in one batch.
func TestABurstOfValuesCrossesNodes(t *testing.T) { exchange(t, racy.Pick(2000, 500), 10<<10) }

// exchange has each of two nodes put values in one map, and get the other's.
// Whichever owns the map, all of one node's requests and results cross.
func exchange(t *testing.T, count, size int) {
	t.Parallel()
	f := newFleet(t, pgtest.URL(t))
	nodes := []*process{f.join(setup{}), f.join(setup{})}
	for i, p := range nodes {
		p.do(request{Op: "put", ID: p.name, Count: count, Size: size})
		nodes[1-i].do(request{Op: "check", ID: p.name, Count: count, Size: size})
	}
	for _, p := range nodes {
		p.leave()
	}
}
