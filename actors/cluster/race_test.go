//go:build race

package cluster_test

// burstSize is still past the 4 MiB that remote carries in one batch.
const burstSize = 500
