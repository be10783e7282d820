package disk_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
)

// An application passes the store to actors.Open. This uses the journal itself.
func ExampleDir() {
	ctx := context.Background()
	path, err := os.MkdirTemp("", "bank")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(path) }()

	for _, kind := range []string{"checking", "savings"} {
		j, err := disk.Dir(path).Open(ctx, journal.Options{})
		if err != nil {
			log.Fatal(err)
		}
		if err := j.Declare(ctx, map[string]string{kind: "account"}); err != nil {
			log.Fatal(err)
		}
		fmt.Println(j.Kinds(ctx))
		if err := j.Close(); err != nil {
			log.Fatal(err)
		}
	}
	// Output:
	// map[checking:account] <nil>
	// map[checking:account savings:account] <nil>
}
