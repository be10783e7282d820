// Package stream turns packets that may be lost, repeated or reordered into messages that arrive
// once and in order. A [Stream] is one end of a connection, as a pure state machine: it has no
// goroutine, clock or I/O.
//
// Every packet has a serial of its own and echoes the highest one seen from the peer. An echo that
// advances proves that the link works both ways, which no replayed packet can do. It also shows
// what was lost: a segment that was sent before the echoed packet and is not acknowledged. Silence
// is therefore met with empty probes, and data never piles up behind a stalled link.
package stream

//go:generate protoc --proto_path=../../../.. --go_out=../../../.. --go_opt=paths=source_relative internal/cluster/transport/stream/packet.proto
