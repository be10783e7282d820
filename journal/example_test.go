package journal_test

import (
	"context"
	"fmt"
	"log"

	"github.com/commute/commute/journal"
)

func ExampleMemory() {
	ctx := context.Background()
	j, err := journal.Memory().Open(ctx, journal.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = j.Close() }()

	alice := journal.Object{Kind: "account", ID: "alice"}
	commit := journal.Key{Object: alice, Stamp: journal.Stamp{Class: journal.Commit, Seq: 1}}
	checkpoint := journal.Key{Object: alice, Stamp: journal.Stamp{Class: journal.Checkpoint}}
	err = j.Write(ctx, []journal.Write{
		{Put: []journal.Record{{Key: commit, Data: []byte("deposit 100")}}},
		{Put: []journal.Record{{Key: checkpoint, Data: []byte("balance 100")}}, Delete: []journal.Key{commit}},
	})
	if err != nil {
		log.Fatal(err)
	}

	records, err := j.Load(ctx, alice)
	if err != nil {
		log.Fatal(err)
	}
	for _, r := range records {
		fmt.Printf("%v, %v: %s\n", r.Object, r.Stamp.Class, r.Data)
	}
	// Output: account "alice", checkpoint: balance 100
}
