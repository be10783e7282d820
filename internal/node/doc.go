// Package node makes a runtime one member of a cluster.
//
// A node keeps its lease and its share of the partitions with the arbiter
// (membership.go). It has a line to each other member, which carries its
// transactions' visits (line.go, trip.go), and it serves their lines in turn
// (service.go, guest.go).
//
// Each connection has an epoch, which the commits that used it check. So when
// one is lost, the owner ends that epoch, and the journal then tells it for good
// which of its guests committed.
package node
