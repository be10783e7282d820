// Package crashes holds only tests. They run a whole runtime on the disk
// journal, take its disk or its process away, and check what a reopening finds.
//
// The seeded test takes flags:
//
//	go test ./internal/tests/crashes -run TestSeededCrashes -seeds 10000 -timeout 0
//	go test ./internal/tests/crashes -run TestSeededCrashes -seed 1234 -count 100
//
// A seed fixes the transactions, the settings and the faults, but not the order
// in which goroutines run, so a replay may need several tries.
package crashes
