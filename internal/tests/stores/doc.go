// Package stores has only tests: of what a runtime makes of stored data,
// whole, old or damaged.
//
// Every release must open the samples in testdata, which the first release wrote:
// format1 by TestWriteSample, format1.sql.gz by pg_dump --inserts of a database
// with those contents and a dead node, and the backups from the stores of TestWriteTagsSample,
// TestWriteMatchingSample and TestWriteReplaySample. They are never rewritten. A new format
// gets new ones, from
//
//	go test ./internal/tests/stores -run TestWriteSample -sample testdata/formatN
package stores
