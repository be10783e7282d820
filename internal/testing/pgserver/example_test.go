package pgserver_test

import (
	"context"
	"fmt"

	"github.com/commute/commute/internal/testing/pgserver"
)

func ExampleStart() {
	ctx := context.Background()
	server, err := pgserver.Start(ctx)
	if err != nil {
		fmt.Println(err) // ErrNotInstalled says how to install one.
		return
	}
	defer func() { _ = server.Close() }()
	if _, err := server.NewDatabase(ctx); err != nil {
		fmt.Println(err)
	}
}
