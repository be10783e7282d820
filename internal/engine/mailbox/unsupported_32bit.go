//go:build 386 || arm || mips || mipsle

package mailbox

// Proto.Actor's table of processes takes a hash for an int, which is then negative
// half of the time. The compiler's error for this name gives the reason.
var _ = commute_needs_a_64_bit_system_because_ProtoActor_panics_on_32_bits
