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

// formatVersion 1 had no tail and no packs, so its stores are valid as they are. One becomes
// version 2 just before its first write.
const formatVersion = 2

func encodeFormat(version uint32) []byte {
	line := fmt.Appendf(nil, formatLine, version)
	return fmt.Appendf(line, "crc32c %08x\n", crc32.Checksum(line, castagnoli))
}

func decodeFormat(b []byte) (version uint32, ok bool) {
	_, err := fmt.Sscanf(string(b), formatLine, &version)
	return version, err == nil && bytes.HasPrefix(b, encodeFormat(version))
}

func (d directory) readFormat() (version uint32, err error) {
	b, err := d.read(formatFile, 256)
	if err != nil {
		return 0, err
	}
	version, ok := decodeFormat(b)
	if !ok {
		return 0, fmt.Errorf("%w: %s fails its checksum", journal.ErrDamaged, formatFile)
	}
	if version < 1 || version > formatVersion {
		return 0, fmt.Errorf("%w: the store has format version %d, and this release reads up to version %d",
			journal.ErrIncompatible, version, formatVersion)
	}
	return version, nil
}

// upgrade replaces the format file in one rename, so a crash leaves one version or the other.
func (d directory) upgrade(f *failStopFS) {
	d.fs = f
	f.stopOn(d.write(draftFile, encodeFormat(formatVersion)))
	f.stopOn(f.Rename(d.join(draftFile), d.join(formatFile)))
	f.stopOn(d.sync())
}
