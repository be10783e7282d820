// Package transport gives a cluster reliable, ordered connections that carry whole messages, over
// Proto.Actor's remote, which by itself may lose them.
//
// What arrives on a [Conn] is a prefix of what was sent on it. Both ends learn of a dead, frozen
// or one-way link within [Config.Timeout], even when idle.
//
// Each end of a connection draws a random number, and takes messages only from packets that carry
// it. A replay of an ended connection meets a new number, so it is never accepted, and nothing
// about that connection needs to be remembered.
//
// Starting remote replaces gRPC's global logger, without a lock. Under the race detector, give
// each node that listens on a socket its own process, or link the nodes by a [Medium].
package transport
