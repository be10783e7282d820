package postgres_test

import (
	"context"
	"fmt"

	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/postgres"
)

// A program gives the store to actors.Open, which reports a bad URL like this.
func ExampleURL() {
	store := postgres.URL("postgres://bank:secret@localhost:port/bank")
	_, err := store.Open(context.Background(), journal.Options{})
	fmt.Println(err)
	// Output: commute: the PostgreSQL URL is malformed: want postgres://user:password@host:port/database, with valid options
}
