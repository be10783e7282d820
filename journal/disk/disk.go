package disk

import (
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/commute/commute/internal/storage/pebblestore"
	"github.com/commute/commute/journal"
)

// Dir returns the store in the directory at path. Opening it creates the
// directory and its parents, for their owner only, and refuses a directory that
// holds other files and no journal. A relative path is resolved by this call.
func Dir(path string) journal.Store {
	// An open journal goes on creating files, wherever the process moves.
	if absolute, err := filepath.Abs(path); err == nil && path != "" {
		path = absolute
	}
	return pebblestore.New(vfs.Default, path)
}
