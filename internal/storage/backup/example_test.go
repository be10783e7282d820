package backup_test

import (
	"bytes"
	"context"
	"fmt"
	"log"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/storage/backup"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleRead() {
	ctx := context.Background()
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(objects.Accounts("account")))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()
	var file bytes.Buffer
	if err := rt.Backup(ctx, &file); err != nil {
		log.Fatal(err)
	}
	kinds, _, err := backup.Read(&file)
	fmt.Println(kinds, err)
	// Output: map[account:account commute.once:once] <nil>
}
