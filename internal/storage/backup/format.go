package backup

import (
	"context"
	"errors"
	"hash/crc32"
	"iter"

	"github.com/commute/commute/journal"
)

// A file is a first line, and then entries: the kinds, the records, and the end.
//
//	| "commute backup 2\n" | sum |
//	| tag: 1 | length: 4 | sum | body | sum |
//
// Each sum covers all that came before it except other sums, so an entry that
// is lost or moved fails too. A length has its own sum, so it is checked before use.
const (
	// Version 1 has the same layout, but only records that the first release can read.
	version = 2
	// firstLine and its sum never change, so that any release can name a file's version.
	firstLine = magic + "%d\n"
	magic     = "commute backup "

	kindTag   = 'k'
	recordTag = 'r'
	endTag    = 'e'

	headSize   = 1 + 4
	stampSize  = 1 + 8 + 16
	bufferSize = 64 << 10
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

var (
	// ErrDamaged means that a file is cut short, or is not what was written.
	ErrDamaged = errors.New("commute: backup damaged")
	// ErrHasData means that a restore was refused, and changed nothing.
	ErrHasData = errors.New("commute: the store has data, and a restore needs a new or empty one")
)

// Records are in the order of a journal's Scan. An error ends them.
type Records = iter.Seq2[journal.Record, error]

// Target is a store that can be restored.
type Target interface {
	// Restore creates the store if need be, and gives it exactly these contents.
	// It fails with ErrHasData if the store has a record, and with
	// journal.ErrInUse if it is open. Wherever it stops, even by a kill, nobody
	// can open a part of the contents, and it can be run again.
	Restore(ctx context.Context, kinds map[string]string, records Records) error
}
