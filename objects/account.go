package objects

import (
	"errors"
	"fmt"

	"github.com/commute/commute/protocol"
)

// ErrInsufficient means that an account has less than was to be withdrawn.
var ErrInsufficient = errors.New("commute: insufficient funds")

// AccountKind is a kind of accounts.
type AccountKind struct {
	kind[quantity]
	ops quantityOps
}

// Accounts makes a kind of accounts: balances that never go below zero.
//
// Deposits and withdrawals wait for each other only when the outcome of one
// depends on whether another commits. Reading the balance waits for both.
func Accounts(name string) AccountKind {
	ops := defineQuantity("account", 0)
	return AccountKind{ops.t.Kind(name), ops}
}

// Ref refers to the account with that id, which starts at zero.
func (k AccountKind) Ref(id string) Account { return Account{k.kind.Ref(id), k.ops} }

// Account refers to one account.
type Account struct {
	ref protocol.Ref[quantity]
	ops quantityOps
}

// Deposit adds amount to the balance, or returns [ErrOverflow].
func (a Account) Deposit(tx protocol.Tx, amount int64) error {
	return a.move(tx, "deposit", amount, false, ErrOverflow)
}

// Withdraw takes amount from the balance, or returns [ErrInsufficient]. A
// transaction can spend its own deposits, but not others' until they commit.
func (a Account) Withdraw(tx protocol.Tx, amount int64) error {
	return a.move(tx, "withdraw", amount, true, ErrInsufficient)
}

func (a Account) move(tx protocol.Tx, verb string, amount int64, down bool, refusal error) error {
	switch {
	case amount < 0:
		return fmt.Errorf("commute: %v: cannot %s %d, a negative amount", a.ref, verb, amount)
	case amount == 0:
		return a.ref.Writable(tx)
	}
	done, err := a.ops.change.Do(tx, a.ref, adjustment{Down: down, Size: uint64(amount)})
	if err == nil && !done {
		return fmt.Errorf("%w: %v: cannot %s %d", refusal, a.ref, verb, amount)
	}
	return err
}

// Balance returns the balance.
func (a Account) Balance(tx protocol.Tx) (int64, error) {
	return a.ops.read.Do(tx, a.ref, none{})
}
