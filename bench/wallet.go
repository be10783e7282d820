package main

import "github.com/commute/commute/protocol"

// wallet is a SmallBank customer. objects.Account does not fit: a check may
// overdraw, and emptying an account would take a read and then a write, which
// deadlocks when two do it at once.
type wallet struct{ Checking, Savings int64 }

func (w wallet) plus(v wallet) wallet { return wallet{w.Checking + v.Checking, w.Savings + v.Savings} }
func (w wallet) negated() wallet      { return wallet{-w.Checking, -w.Savings} }

func (w *wallet) read(protocol.None) wallet { return *w }

func (w *wallet) add(v wallet) protocol.None {
	*w = w.plus(v)
	return protocol.None{}
}

// debit, pay and check return how much they took.
func (w *wallet) debit(amount int64) int64 {
	w.Checking -= amount
	return amount
}

func (w *wallet) pay(amount int64) int64 {
	if w.Checking < amount {
		return 0
	}
	return w.debit(amount)
}

func (w *wallet) check(amount int64) int64 {
	if w.Checking+w.Savings < amount {
		amount++
	}
	return w.debit(amount)
}

func (w *wallet) empty(protocol.None) (had wallet) {
	had, *w = *w, wallet{}
	return had
}

// escrow is a wallet as committed, and the most that open transactions may take
// from checking. In a claim, it is one transaction's change and its share of that.
type escrow struct {
	wallet
	taken int64
}

// tracking replays an operation on the escrow. That is exact, because one whose
// effect depends on the state is admitted only when no other transaction holds any.
func tracking[In, Out any](apply func(*wallet, In) Out) func(*escrow, *escrow, In) {
	return func(all, claim *escrow, in In) {
		before := all.plus(claim.wallet)
		after := before
		apply(&after, in)
		claim.wallet = claim.plus(after).plus(before.negated())
		taken := max(0, before.Checking-after.Checking)
		claim.taken += taken
		all.taken += taken
	}
}

// taking is an operation or a request.
type taking interface {
	Do(protocol.Tx, protocol.Ref[wallet], int64) (taken int64, err error)
}

type wallets struct {
	t          *protocol.Type[wallet]
	kind       protocol.Kind[wallet]
	read       *protocol.Op[wallet, protocol.None, wallet]
	empty      *protocol.Op[wallet, protocol.None, wallet]
	add        *protocol.Op[wallet, wallet, protocol.None]
	move       *protocol.Op[wallet, wallet, protocol.None] // add, but it conflicts with everything
	pay, check taking
}

// defineWallets makes deposits commute, with each other and with the payments
// and checks that are sure to be covered. With locks, only reads commute.
func defineWallets(locks bool) wallets {
	t := protocol.NewType[wallet]("wallet")
	read := protocol.Define(t, "read", (*wallet).read).Short().ReadOnly()
	add := protocol.Define(t, "add", (*wallet).add).Short()
	move := protocol.Define(t, "move", (*wallet).add).Short()
	debit := protocol.Define(t, "debit", (*wallet).debit).Short()
	pay := protocol.Define(t, "pay", (*wallet).pay).Short()
	check := protocol.Define(t, "check", (*wallet).check).Short()
	empty := protocol.Define(t, "empty", (*wallet).empty).Short()

	restore := func(w wallet) protocol.Call {
		if w == (wallet{}) {
			return protocol.Null
		}
		return add.With(w)
	}
	for _, op := range []*protocol.Op[wallet, wallet, protocol.None]{add, move} {
		op.Inverse(func(w wallet, _ protocol.None) protocol.Call { return restore(w.negated()) })
	}
	for _, op := range []*protocol.Op[wallet, int64, int64]{debit, pay, check} {
		op.Inverse(func(_, taken int64) protocol.Call { return restore(wallet{Checking: taken}) })
	}
	empty.Inverse(func(_ protocol.None, had wallet) protocol.Call { return restore(had) })
	protocol.Commute(read, read)
	if locks {
		return wallets{t, t.Kind("wallet"), read, empty, add, move, pay, check}
	}

	protocol.Commute(add, add)
	protocol.Commute(add, debit)
	protocol.Commute(debit, debit)
	data := protocol.Keep(t, func(w *wallet) escrow { return escrow{wallet: *w} }, func(all, claim *escrow) {
		all.wallet = all.plus(claim.wallet)
		all.taken -= claim.taken
	})
	protocol.Track(data, add, tracking((*wallet).add))
	protocol.Track(data, move, tracking((*wallet).add))
	protocol.Track(data, debit, tracking((*wallet).debit))
	protocol.Track(data, pay, tracking((*wallet).pay))
	protocol.Track(data, check, tracking((*wallet).check))
	protocol.Track(data, empty, tracking((*wallet).empty))
	debitOr := func(name string, alone *protocol.Op[wallet, int64, int64]) taking {
		return protocol.Choose(data, name, func(all, _ *escrow, amount int64) protocol.Choice[int64] {
			if all.Checking-all.taken >= amount {
				return protocol.Grant(debit, amount)
			}
			return protocol.Grant(alone, amount)
		})
	}
	payment, cheque := debitOr("payment", pay), debitOr("cheque", check)
	return wallets{t, t.Kind("wallet"), read, empty, add, move, payment, cheque}
}

// deposit adds to checking. A debt, which Amalgamate can pass on, might uncover
// an open payment, so it does not commute.
func (ws wallets) deposit(tx protocol.Tx, to protocol.Ref[wallet], amount int64) error {
	op := ws.add
	if amount < 0 {
		op = ws.move
	}
	_, err := op.Do(tx, to, wallet{Checking: amount})
	return err
}

func (ws wallets) withdraw(tx protocol.Tx, from protocol.Ref[wallet], amount int64) error {
	taken, err := ws.pay.Do(tx, from, amount)
	if err == nil && taken == 0 {
		return errRefused
	}
	return err
}
