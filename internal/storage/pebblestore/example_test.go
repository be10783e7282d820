package pebblestore_test

import (
	"context"
	"fmt"
	"log"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/commute/commute/internal/storage/pebblestore"
	"github.com/commute/commute/journal"
)

// A test cuts the power by cloning what has been synced.
func ExampleNew() {
	ctx := context.Background()
	disk := vfs.NewCrashableMem()
	before, err := pebblestore.New(disk, "/bank").Open(ctx, journal.Options{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(before.Declare(ctx, map[string]string{"savings": "account"}))

	after, err := pebblestore.New(disk.CrashClone(vfs.CrashCloneCfg{}), "/bank").Open(ctx, journal.Options{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(after.Kinds(ctx))
	fmt.Println(before.Close(), after.Close())
	// Output:
	// <nil>
	// map[savings:account] <nil>
	// <nil> <nil>
}
