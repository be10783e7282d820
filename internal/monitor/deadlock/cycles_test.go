package deadlock_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/commute/commute/internal/monitor/deadlock"
)

// Transactions are their ages. The hub waits for all the others, and each of them for it.
func TestOneSearchEndsTheYoungerPartOfACrowd(t *testing.T) {
	const hub = 3
	crowd, centre := new(deadlock.Group[int]), &deadlock.Group[int]{Members: []deadlock.Member[int]{{Tx: hub}}}
	graph := map[int]*deadlock.Waiter[int]{}
	for _, tx := range []int{1, 4, 2, 5} {
		crowd.Members = append(crowd.Members, deadlock.Member[int]{Tx: tx})
		graph[tx] = &deadlock.Waiter[int]{Tx: tx, Edges: []deadlock.Edge[int]{{To: centre, Count: 1}}}
	}
	graph[hub] = &deadlock.Waiter[int]{Tx: hub, Edges: []deadlock.Edge[int]{{To: crowd, Count: len(crowd.Members)}}}

	var victims []int
	search := deadlock.Search[int]{
		Waiter:  func(tx int) *deadlock.Waiter[int] { return graph[tx] },
		Younger: func(a, b int) bool { return a > b },
		Break:   func(c deadlock.Cycle[int]) { victims = append(victims, c.Members[0].Tx) },
	}
	if search.Run([]*deadlock.Waiter[int]{graph[1], graph[hub]}); !slices.Equal(victims, []int{5, 4, hub}) {
		t.Errorf("the victims are %v", victims)
	}
}

// A retry waits for its winner, and would start too soon if that one had lost as well.
func TestACrowdThatWaitsForItselfLosesToItsOldest(t *testing.T) {
	crowd, graph := new(deadlock.Group[int]), map[int]*deadlock.Waiter[int]{}
	txs := []int{3, 1, 5, 2, 4}
	for _, tx := range txs {
		crowd.Members = append(crowd.Members, deadlock.Member[int]{Tx: tx})
		graph[tx] = &deadlock.Waiter[int]{Tx: tx, Edges: []deadlock.Edge[int]{{To: crowd, Count: len(txs)}}}
	}

	winners := map[int]int{}
	search := deadlock.Search[int]{
		Waiter:  func(tx int) *deadlock.Waiter[int] { return graph[tx] },
		Younger: func(a, b int) bool { return a > b },
		Break:   func(c deadlock.Cycle[int]) { winners[c.Members[0].Tx] = c.Members[1].Tx },
	}
	if search.Run([]*deadlock.Waiter[int]{graph[1]}); !maps.Equal(winners, map[int]int{2: 1, 3: 1, 4: 1, 5: 1}) {
		t.Errorf("each victim's winner: %v", winners)
	}
}
