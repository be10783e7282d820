package codec_test

import (
	"net/netip"
	"testing"
)

func TestAPortOrAPrefixLengthIsNotReadAsAZone(t *testing.T) {
	port, prefix := netip.MustParseAddrPort("[2001:db8::1]:8080"), netip.MustParsePrefix("2001:db8::/48")
	changes[netip.Addr](t, port)
	changes[netip.Addr](t, prefix)
	changes[netip.Prefix](t, port)
	changes[any](t, port)

	type wrapper struct{ netip.Prefix }
	widens(t, prefix, wrapper{prefix})
	widens(t, wrapper{prefix}, prefix)
}
