package cluster_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/actors/cluster"
	"github.com/commute/commute/journal/postgres"
	"github.com/commute/commute/objects"
)

// Each process that runs this with the same database is one node. Across
// machines, give Listen an address that the others can reach, and set TLS.
func Example() {
	ctx := context.Background()
	accounts := objects.Accounts("account")
	alice := accounts.Ref("alice")

	rt, err := actors.Open(ctx, postgres.URL(os.Getenv("DATABASE_URL")),
		actors.WithKinds(accounts),
		cluster.Join(cluster.Config{Listen: "127.0.0.1:0"}))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }() // hands this node's share to the others

	balance, err := actors.Result(ctx, rt, func(tx *actors.Tx) (int64, error) {
		if err := alice.Deposit(tx, 100); err != nil {
			return 0, err
		}
		return alice.Balance(tx)
	})
	if err != nil {
		log.Print(err)
		return
	}
	fmt.Println("alice has", balance)
}
