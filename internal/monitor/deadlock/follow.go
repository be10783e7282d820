package deadlock

// Follow breaks every cycle that can be reached from the roots. It sets s.Waiter,
// and learns no more of the graph than that takes: ask gives the vertices of some
// transactions.
//
// If ask gives only hard edges, they lead to holders, who are few. A deadlock is
// then found at once, however long the queues around it are.
func (s *Search[T]) Follow(roots []T, ask func(txs []T) []*Waiter[T]) {
	var next []T
	var first []*Waiter[T]
	graph, taken := map[T]*Waiter[T]{}, map[*Group[T]]int{}
	meet := func(tx T) {
		if _, met := graph[tx]; !met {
			graph[tx], next = nil, append(next, tx)
		}
	}
	for _, tx := range roots {
		meet(tx)
	}
	for len(next) > 0 {
		waiters := ask(next)
		if next = nil; first == nil {
			first = waiters
		}
		for _, w := range waiters {
			graph[w.Tx] = w
		}
		for _, w := range waiters {
			for _, e := range w.Edges {
				for ; taken[e.To] < e.Count; taken[e.To]++ {
					meet(e.To.Members[taken[e.To]].Tx)
				}
			}
		}
	}
	s.Waiter = func(tx T) *Waiter[T] { return graph[tx] }
	s.Run(first)
}
