package codec_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math/big"
	"net"
	"net/netip"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/uuid"

	"github.com/commute/commute/internal/codec"
	"github.com/commute/commute/journal"
)

// These have only a binary marshaler. The last two are one type, before and after a rename.
type (
	code         struct{ text string }
	littleEndian uint16
	bigEndian    uint16
	portNumber   uint16
)

func (c code) MarshalBinary() ([]byte, error)  { return []byte(c.text), nil }
func (c *code) UnmarshalBinary(b []byte) error { c.text = string(b); return nil }

func (n littleEndian) MarshalBinary() ([]byte, error) {
	return binary.Append(nil, binary.LittleEndian, n)
}
func (n bigEndian) MarshalBinary() ([]byte, error)  { return binary.Append(nil, binary.BigEndian, n) }
func (n portNumber) MarshalBinary() ([]byte, error) { return binary.Append(nil, binary.BigEndian, n) }

func (n *littleEndian) UnmarshalBinary(b []byte) error {
	return errOf(binary.Decode(b, binary.LittleEndian, n))
}
func (n *bigEndian) UnmarshalBinary(b []byte) error {
	return errOf(binary.Decode(b, binary.BigEndian, n))
}
func (n *portNumber) UnmarshalBinary(b []byte) error {
	return errOf(binary.Decode(b, binary.BigEndian, n))
}

func errOf[T any](_ T, err error) error { return err }

func TestAnotherTypeReadsAMarshalersBytesOnlyAsTheSameValue(t *testing.T) {
	id, addr := uuid.MustParse("20010db8-0000-0000-0000-000000000001"), netip.MustParseAddr("2001:db8::1")
	port, prefix := netip.AddrPortFrom(addr, 8080), netip.PrefixFrom(addr, 48)
	changes[netip.Addr](t, id)
	changes[uuid.UUID](t, addr)
	changes[netip.Addr](t, port)
	changes[netip.Addr](t, prefix)
	changes[netip.Prefix](t, port)
	changes[any](t, port)
	changes[netip.Addr](t, code{"four"})
	changes[code](t, id)
	changes[littleEndian](t, bigEndian(1))
	changes[code](t, bigEndian(1))
	changes[bigEndian](t, code{"ab"})
	changes[url.URL](t, code{"ab"})

	type wrapper struct{ netip.Prefix }
	widens(t, prefix, wrapper{prefix})
	widens(t, wrapper{prefix}, prefix)
	widens(t, id, uuid.NullUUID{UUID: id, Valid: true})
	widens(t, bigEndian(1), portNumber(1))
}

func TestBytesThatNoMarshalerWroteAreNotGivenToAnUnmarshaler(t *testing.T) {
	changes[netip.Addr](t, [16]byte{1})
	changes[netip.Addr](t, []byte{1, 2, 3, 4})
	changes[bigEndian](t, []byte{1, 2})
	widens(t, [16]byte{1}, uuid.UUID{1})
}

func TestAWrapperDoesNotReadTheBytesOfWhatItWrappedBefore(t *testing.T) {
	port := netip.MustParseAddrPort("[2001:db8::1]:8080")
	var stored any
	{
		type peer struct{ netip.AddrPort }
		stored = peer{port}
	}
	type peer struct{ netip.Addr }
	data, _ := codec.With(nil, reflect.TypeOf(stored)).Encode(stored)
	if got, err := codec.For[peer]().Decode(data); !errors.Is(err, journal.ErrIncompatible) {
		t.Errorf("%v was read as %q, with %v", port, got, err)
	}
	changes[struct{ netip.Addr }](t, struct{ uuid.UUID }{uuid.Max})
}

// Addr has the name of a type in net/netip.
type Addr [4]byte

func (a Addr) MarshalBinary() ([]byte, error)  { return a[:], nil }
func (a *Addr) UnmarshalBinary(b []byte) error { copy(a[:], b); return nil }

func TestANamesakeInAnotherPackageIsAnotherType(t *testing.T) {
	changes[Addr](t, netip.IPv6Loopback())
}

// version is stored as it is given.
type version string

func (v version) MarshalText() ([]byte, error)  { return []byte(v), nil }
func (v *version) UnmarshalText(b []byte) error { *v = version(b); return nil }

// lower is stored in lower case.
type lower string

func (l lower) MarshalText() ([]byte, error)  { return []byte(l), nil }
func (l *lower) UnmarshalText(b []byte) error { *l = lower(strings.ToLower(string(b))); return nil }

func TestAnotherTypeReadsAMarshalersTextOnlyIfItKeepsIt(t *testing.T) {
	changes[*big.Rat](t, version("1.10"))
	changes[lower](t, version("RC1"))
	changes[role2](t, version("owner"))
	changes[*big.Float](t, new(big.Rat).SetInt(new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 100), big.NewInt(1))))

	widens(t, version("rc1"), lower("rc1"))
	widens(t, version("RC1"), "RC1")
	widens[version, any](t, "RC1", "RC1")
	widens(t, net.ParseIP("::1"), netip.IPv6Loopback())
}

// state is an enum whose spelling a test changes, as a later release would.
type state int

var cancelled = "canceled"

func (state) MarshalText() ([]byte, error) { return []byte(cancelled), nil }
func (s *state) UnmarshalText(b []byte) error {
	if string(b) == "canceled" || string(b) == cancelled {
		*s = 1
	}
	return nil
}

func TestALaterVersionOfATypeReadsItsFormerText(t *testing.T) {
	data, _ := codec.For[state]().Encode(state(1))
	defer func(was string) { cancelled = was }(cancelled)
	cancelled = "cancelled"
	if got, err := codec.For[state]().Decode(data); err != nil || got != state(1) {
		t.Errorf("got %v and %v", got, err)
	}
}

// token is a code that has been renamed.
type token struct{ text string }

func (k token) MarshalBinary() ([]byte, error)  { return []byte(k.text), nil }
func (k *token) UnmarshalBinary(b []byte) error { k.text = string(b); return nil }
func (k *token) ConvertStored(old code) error   { k.text = "was " + old.text; return nil }

func TestATypeThatShowsNoValueIsReplacedByAConversion(t *testing.T) {
	misreads[code](t, token{"a"}, "ConvertStored")
	if got, err := reread[token](t, code{"a"}); err != nil || got.text != "was a" {
		t.Errorf("got %v and %v", got, err)
	}
}

// millis is stored as a bare number.
type millis struct{ n int64 }

func (m millis) MarshalCBOR() ([]byte, error)  { return cbor.Marshal(m.n) }
func (m *millis) UnmarshalCBOR(b []byte) error { return cbor.Unmarshal(b, &m.n) }

type timeout struct{ Wait time.Duration }

func (w *timeout) ConvertStored(old millis) error {
	w.Wait = time.Duration(old.n) * time.Millisecond
	return nil
}

func TestWhatMarshalCBORWroteIsReadOnlyByUnmarshalCBOR(t *testing.T) {
	changes[time.Duration](t, millis{1000})
	changes[netip.Addr](t, cbor.RawMessage{0x44, 1, 2, 3, 4})
	widens(t, millis{1000}, timeout{time.Second})
}

// Both have their number as their text.
type (
	dollars int
	cents   int
)

func (d dollars) MarshalText() ([]byte, error)  { return fmt.Append(nil, int(d)), nil }
func (c cents) MarshalText() ([]byte, error)    { return fmt.Append(nil, int(c)), nil }
func (d *dollars) UnmarshalText(b []byte) error { return errOf(fmt.Sscan(string(b), (*int)(d))) }
func (c *cents) UnmarshalText(b []byte) error   { return errOf(fmt.Sscan(string(b), (*int)(c))) }
func (c *cents) ConvertStored(old dollars) error {
	*c = cents(100 * old)
	return nil
}

type mills int

func (m mills) MarshalText() ([]byte, error)  { return fmt.Append(nil, int(m)), nil }
func (m *mills) UnmarshalText(b []byte) error { return errOf(fmt.Sscan(string(b), (*int)(m))) }
func (m *mills) ConvertStored(old cents) error {
	*m = mills(10 * old)
	return nil
}

func TestWhatTheFormerTypeWroteIsConvertedEvenIfTheNewOneCanReadIt(t *testing.T) {
	widens(t, dollars(5), cents(500))
	widens(t, cents(5), cents(5))
	widens(t, dollars(5), mills(5000))
	changes[cents](t, version("5")) // which may have been either
}

// ticket has kept its name and lost its marshalers, which its former self has under another.
type ticket struct{ Text string }

func (k *ticket) ConvertStored(old code) error { k.Text = old.text; return nil }

func TestTheFormerTypeReadsWhatWasWrittenUnderTheNewOnesName(t *testing.T) {
	data, _ := codec.For[code]().Encode(code{"a"})
	data = bytes.Replace(data, codec.NameSum[code](), binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE([]byte("codec_test.ticket"))), 1)
	if got, err := codec.For[ticket]().Decode(data); err != nil || got != (ticket{"a"}) {
		t.Errorf("got %v and %v", got, err)
	}
	if got, err := codec.For[token]().Decode(data); !errors.Is(err, journal.ErrIncompatible) {
		t.Errorf("a third type read it as %v, with %v", got, err)
	}
}

func TestANameThatALenientEnumHasDroppedIsNotReadAsItsDefault(t *testing.T) {
	defer func(was string) { cancelled = was }(cancelled)
	cancelled = "held"
	stored := map[*codec.Codec][]byte{}
	for _, v := range []any{state(1), sealedState{1}, packedState(1)} {
		c := codec.With(nil, reflect.TypeOf(v))
		stored[c], _ = c.Encode(v)
	}
	cancelled = "cancelled"
	for c, data := range stored {
		if got, err := c.Decode(data); !errors.Is(err, journal.ErrIncompatible) || !strings.Contains(err.Error(), "held") {
			t.Errorf("%v: got %v and %v", c.Type, got, err)
		}
	}
}

type sealedState struct{ s state }

func (s sealedState) MarshalText() ([]byte, error)  { return s.s.MarshalText() }
func (s *sealedState) UnmarshalText(b []byte) error { return s.s.UnmarshalText(b) }

// packedState has its number as its bytes, and must still go by its name.
type packedState state

func (s packedState) MarshalText() ([]byte, error)    { return state(s).MarshalText() }
func (s *packedState) UnmarshalText(b []byte) error   { return (*state)(s).UnmarshalText(b) }
func (s packedState) MarshalBinary() ([]byte, error)  { return []byte{byte(s)}, nil }
func (s *packedState) UnmarshalBinary(b []byte) error { *s = packedState(b[0]); return nil }

// userID is a string that is not its own text.
type userID string

func (u userID) MarshalText() ([]byte, error) { return []byte("usr_" + u), nil }
func (u *userID) UnmarshalText(b []byte) error {
	*u = userID(strings.TrimPrefix(string(b), "usr_"))
	return nil
}

func TestAStringKeepsItsValueWhenItGainsOrLosesMarshalers(t *testing.T) {
	changes[string](t, userID("123"))
	changes[version](t, userID("123"))
	widens(t, "123", userID("123"))
}

func TestAnInterfaceTakesOnlyWhatItCouldHaveHeld(t *testing.T) {
	changes[any](t, point{1, 2})
	changes[any](t, []point{{1, 2}})
	changes[any](t, millis{1000})
	widens[cbor.Tag, any](t, cbor.Tag{Number: 99, Content: "a"}, cbor.Tag{Number: 99, Content: "a"})
}

// Stamp's UnmarshalCBOR is promoted to a struct that embeds it.
type Stamp struct{ By string }

func (*Stamp) UnmarshalCBOR([]byte) error { return nil }

func TestAnEmbeddedUnmarshalerDoesNotReadTheFieldsBesideIt(t *testing.T) {
	type stamped struct {
		Stamp
		Total int
	}
	widens(t, struct{ Total int }{5}, stamped{Total: 5})

	type stamp = Stamp
	type hidden struct {
		stamp
		Total int
	}
	if got, err := reread[hidden](t, struct{ Total int }{5}); err != nil || got.Total != 5 {
		t.Errorf("unexported: got %v and %v", got, err)
	}
}

// release was a plain string once, and then a version.
type release string

func (r release) MarshalText() ([]byte, error)    { return []byte(r), nil }
func (r *release) UnmarshalText(b []byte) error   { *r = release(b); return nil }
func (r *release) ConvertStored(old string) error { *r = release("v" + old); return nil }

func TestAFormerTypeWithNoMarshalerDidNotWriteAMarshalersText(t *testing.T) {
	widens(t, version("v1"), release("v1"))
}
