// Package transport gives a cluster reliable, ordered connections that carry whole messages, over
// Proto.Actor's remote.
//
// # The problem
//
// Remote delivers a message at most once. When a socket breaks it drops what was in flight, and
// reconnects for later messages. A transaction cannot survive such a gap: an owner that missed an
// undo and then got the commit would keep a change that the journal lacks.
//
// # The invariant
//
// What arrives on a [Conn] is a prefix of what was sent on it. Both ends learn of a dead, frozen
// or one-way link within [Config.Timeout], even when idle. Package stream does the numbering,
// acknowledging and resending. This package adds the handshake, the goroutines and the sockets.
//
// # Example
//
//	A node sends T1's commit, and then an operation of T2. The first packet is lost.
//	The peer holds T2's operation back until T1's commit has been sent again.
//	If the link stays down instead, the peer gets neither, and both Handlers get Closed.
//
// Package node then resolves T1 from the journal.
//
// # Old packets
//
// Each end of a connection draws a random number, and takes messages only from packets that carry
// it. A replay of an ended connection meets a new number, so it is never accepted, and nothing
// about that connection needs to be remembered.
//
// # Testing
//
// Starting remote replaces gRPC's global logger, without a lock. Under the race detector, give
// each node that listens on a socket its own process, or link the nodes by a [Medium].
package transport
