// Package storetest has only tests: of what a runtime makes of stored data,
// whole, old or damaged.
//
// testdata/format1 is a store that every release must open. It is never
// rewritten: a new format gets a new one beside it, from
//
//	go test ./internal/storetest -run TestWriteSample -sample testdata/formatN
package storetest
