package pebblestore

import (
	"bytes"
	"fmt"
	"hash/crc32"

	"github.com/commute/commute/journal"
)

// formatLine never changes, so that any release can name a store's version.
// The checksum tells a damaged version from a newer one.
const formatLine = "commute journal format %d\n"

func encodeFormat(version uint32) []byte {
	line := fmt.Appendf(nil, formatLine, version)
	return fmt.Appendf(line, "crc32c %08x\n", crc32.Checksum(line, castagnoli))
}

func decodeFormat(b []byte) (version uint32, ok bool) {
	_, err := fmt.Sscanf(string(b), formatLine, &version)
	return version, err == nil && bytes.HasPrefix(b, encodeFormat(version))
}

func (d directory) checkFormat() error {
	b, err := d.read(formatFile, 256)
	if err != nil {
		return err
	}
	version, ok := decodeFormat(b)
	if !ok {
		return fmt.Errorf("%w: %s fails its checksum", journal.ErrDamaged, formatFile)
	}
	if version != journal.FormatVersion {
		return fmt.Errorf("%w: the store has format version %d, and this release reads version %d",
			journal.ErrIncompatible, version, journal.FormatVersion)
	}
	return nil
}
