// Package commute gives Go actor applications serializable, durable transactions
// that wait for each other only when their operations do not commute. A thousand
// payments into one account run at once, where a lock would line them up.
//
// This package has no code. It says which package to import.
//
// # Where to start
//
// A program makes a kind of objects, opens a runtime on a journal, and runs
// functions as transactions:
//
//	accounts := objects.Accounts("account")
//	rt, err := actors.Open(ctx, disk.Dir("bank"), actors.WithKinds(accounts))
//	if err != nil {
//		return err
//	}
//	defer rt.Close()
//	return rt.Run(ctx, func(tx *actors.Tx) error {
//		return accounts.Ref("alice").Deposit(tx, 100)
//	})
//
// An object of objects.Values holds a struct of your own, which Update changes, and
// actors.Result runs a transaction that has a result. Runtime.View reads a snapshot.
// objects.Timers and actors.Consume do work later, or after a commit, and actors.Once
// gives a repeated request its first result.
//
// Read these two first:
//
//   - [github.com/commute/commute/actors] has the runtime and its transactions.
//   - [github.com/commute/commute/objects] has the built-in types, each with an example.
//
// # Where the data lives
//
//   - [github.com/commute/commute/journal.Memory] keeps it in memory.
//   - [github.com/commute/commute/journal/disk] keeps it in a directory.
//   - [github.com/commute/commute/journal/postgres] keeps it in PostgreSQL.
//   - [github.com/commute/commute/actors/cluster] lets several nodes share that database.
//
// # Testing and extending
//
//   - [github.com/commute/commute/actors/actorstest] tests your code for leaks, crashes and waits.
//   - [github.com/commute/commute/protocol] defines a type of your own.
//   - [github.com/commute/commute/protocol/typetest] checks such a type.
//   - [github.com/commute/commute/journal/journaltest] checks a journal of your own.
//
// The manual is in the repository's docs folder. It begins with concepts.md, which
// relates commute to two-phase locking, escrow, MVCC, sagas and write-ahead logs.
package commute
