// Package stores has only tests: of what a runtime makes of stored data,
// whole, old or damaged.
//
// Every release must open the samples in testdata. The first release wrote those of format 1.
// Each directory is from TestWriteSample, and each .sql.gz from pg_dump --inserts of a database
// with those contents, which in format 1 has a dead node too. format2.backup.gz is of that directory, and
// the other backups are from the stores of TestWriteTagsSample, TestWriteMatchingSample and
// TestWriteReplaySample. They are never rewritten. A new format gets new ones, from
//
//	go test ./internal/tests/stores -run TestWriteSample -sample testdata/formatN
package stores
