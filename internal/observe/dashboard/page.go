package dashboard

import (
	"github.com/commute/commute/internal/observe"
)

func render(s *observe.Snapshot) []byte {
	p := new(page)
	p.put(`<!doctype html><html lang="en"><head><meta charset="utf-8">` +
		`<meta name="viewport" content="width=device-width, initial-scale=1"><title>commute</title><style>`)
	p.put(markup(style))
	p.put(`</style></head><body><header><h1>commute</h1><p>$ · <a href="?">Reload</a> · <a href="?format=json">JSON</a></p></header><main>`, moment(s.Time))
	if s.Node != "" {
		p.put(`<p class="notice">This is node <code>$</code> of a cluster. The page shows only this node: `+
			`the transactions begun here, and the waits and deadlock victims at its objects.</p>`, s.Node)
	}
	if s.Closed {
		p.put(`<p class="notice">The runtime is closed.</p>`)
	} else {
		p.put(`<nav><a href="#open"><b>$</b> open</a><a href="#waits"><b>$</b> waiting</a><a href="#deadlocks"><b>$</b> deadlocked so far</a></nav>`,
			s.TransactionCount, s.WaitCount, s.DeadlockCount)
		p.put(`<p class="aside">Operations have their type's private names, not those of its methods: ` +
			`an account's Deposit and Withdraw are <code>change</code> or <code>add</code>, and docs/observing.md lists the rest.</p>`)
		p.waits(s)
		p.contention(s)
		p.deadlocks(s)
		p.transactions(s)
	}
	p.put("</main></body></html>\n")
	return p.html
}

// some says so if a list was cut short.
func (p *page) some(shown, all int, which string) {
	if shown < all {
		p.put(`<p class="aside">Showing the $ $ of $.</p>`, shown, which, all)
	}
}

func (p *page) waits(s *observe.Snapshot) {
	p.put(`<h2 id="waits">Who waits for whom</h2>`)
	if len(s.Waits) == 0 {
		p.put(`<p class="aside">Nothing is waiting.</p>`)
		return
	}
	p.put(`<p class="aside">An arrow points from a transaction to one that it waits for. Arrows within one object's queue are left to the table.</p>`)
	p.some(len(s.Waits), s.WaitCount, "longest")
	p.graph(layOut(s.Waits), s.Transactions, false)
	p.put(`<details><summary>The waits as a table</summary><table><tr><th>Transaction<th>Operation<th>Object<th>Waits for<th class="n">Waited`)
	for _, w := range s.Waits {
		p.put(`<tr><td><code title="$">$</code><td><bdi>$</bdi><td><code class="id">$</code><td>`, w.Transaction, short(w.Transaction), w.Operation, name(w.Object))
		for _, b := range w.Blockers {
			p.put(`<span class="blocker"><bdi>$</bdi> of <code>$</code></span> `, b.Operation, short(b.Transaction))
		}
		if more := w.BlockerCount - len(w.Blockers); more > 0 {
			p.put(`and $ more`, more)
		}
		p.put(`<td class="n">$`, span(w.Age))
	}
	p.put(`</table></details>`)
}

func (p *page) contention(s *observe.Snapshot) {
	if len(s.Objects) == 0 {
		p.put(`<h2>Most contended</h2><p class="aside">Nothing has waited yet.</p>`)
		return
	}
	p.put(`<div class="halves"><section><h2>Most contended objects</h2><table><tr><th>Object<th class="n">Waits<th class="n">Time`)
	for _, o := range s.Objects {
		p.put(`<tr><td><code class="id">$</code><td class="n">$<td class="n">$`, name(o.Object), o.Waits, span(o.Time))
	}
	p.put(`</table></section><section><h2>Most contended operations</h2><table><tr><th>Kind<th>Operation<th>Waited for<th class="n">Waits<th class="n">Time`)
	for _, pair := range s.Pairs {
		p.put(`<tr><td><code class="id">$</code><td><bdi>$</bdi><td><bdi>$</bdi><td class="n">$<td class="n">$`,
			pair.Kind, pair.Operation, pair.Blocker, pair.Waits, span(pair.Time))
	}
	p.put(`</table></section></div>`)
}

func (p *page) deadlocks(s *observe.Snapshot) {
	p.put(`<h2 id="deadlocks">Last deadlocks</h2>`)
	if len(s.Deadlocks) == 0 {
		p.put(`<p class="aside">There has been none.</p>`)
	}
	p.some(len(s.Deadlocks), s.DeadlockCount, "newest")
	for i, d := range s.Deadlocks {
		if i == 0 {
			p.put(`<details open>`)
		} else {
			p.put(`<details>`)
		}
		p.put(`<summary>$: <code>$</code> was rolled back from a cycle of $`, moment(d.Time), short(d.Steps[0].Transaction), d.Length)
		if d.AcrossNodes {
			p.put(`, across nodes`)
		}
		p.put(`</summary>`)
		p.some(len(d.Steps), d.Length, "first")
		waits := make([]observe.Waiting, len(d.Steps))
		for i, step := range d.Steps {
			waits[i] = observe.Waiting{Transaction: step.Transaction, Object: step.Object, Operation: step.Operation, Blockers: []observe.Blocker{step.Blocker}}
		}
		p.graph(layOut(waits), nil, true)
		p.put(`<table><tr><th>Transaction<th>Operation<th>Object<th>Waited for`)
		for _, step := range d.Steps {
			p.put(`<tr><td><code>$</code><td><bdi>$</bdi><td><code class="id">$</code><td class="blocker"><bdi>$</bdi> of <code>$</code>`,
				step.Transaction, step.Operation, name(step.Object), step.Blocker.Operation, short(step.Blocker.Transaction))
		}
		p.put(`</table></details>`)
	}
}

func (p *page) transactions(s *observe.Snapshot) {
	p.put(`<h2 id="open">Open transactions</h2>`)
	if len(s.Transactions) == 0 {
		p.put(`<p class="aside">None is open.</p>`)
		return
	}
	p.some(len(s.Transactions), s.TransactionCount, "oldest")
	p.put(`<table><tr><th>Transaction<th>State<th class="n">Try<th class="n">Age`)
	for _, t := range s.Transactions {
		p.put(`<tr><td><code>$</code><td>$<td class="n">$<td class="n">$`, t.ID, t.State, t.Try, span(t.Age))
	}
	p.put(`</table>`)
}
