// Package node makes a runtime one member of a cluster.
//
// A node keeps its lease and its share of the partitions with the arbiter
// (membership.go). It has an outbound connection to each other member, which carries its
// transactions' branches (outbound connection.go, remote branch.go), and it serves their outbound connections in turn
// (service.go, hosted branch.go).
//
// Each connection has an epoch, which the commits that used it check. So when
// one is lost, the owner ends that epoch, and the journal then tells it for good
// which of its hosted branches committed.
package node
