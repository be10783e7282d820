//go:build !race

package cluster_test

const burstSize = 2000
