package codec_test

import (
	"math/big"
	"net/netip"
	"net/url"
	"strings"
	"testing"

	"github.com/google/uuid"
)

// Both have only a binary marshaler, and the second knows the bytes of the first.
type (
	code1 struct{ text string }
	code2 struct{ lower, upper string }
)

func (c code1) MarshalBinary() ([]byte, error)  { return []byte(c.text), nil }
func (c *code1) UnmarshalBinary(b []byte) error { c.text = string(b); return nil }
func (c code2) MarshalBinary() ([]byte, error)  { return []byte(c.lower), nil }
func (c *code2) UnmarshalBinary(b []byte) error {
	*c = code2{string(b), strings.ToUpper(string(b))}
	return nil
}

func TestAnotherTypeReadsAMarshalersBytesOnlyAsTheSameValue(t *testing.T) {
	id, addr := uuid.MustParse("20010db8-0000-0000-0000-000000000001"), netip.MustParseAddr("2001:db8::1")
	port, prefix := netip.AddrPortFrom(addr, 8080), netip.PrefixFrom(addr, 48)
	changes[netip.Addr](t, id)
	changes[uuid.UUID](t, addr)
	changes[netip.Addr](t, port)
	changes[netip.Addr](t, prefix)
	changes[netip.Prefix](t, port)
	changes[any](t, port)
	changes[netip.Addr](t, code1{"four"})
	changes[code1](t, id)
	changes[*big.Float](t, new(big.Rat).SetInt(new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 100), big.NewInt(1))))

	type wrapper struct{ netip.Prefix }
	widens(t, prefix, wrapper{prefix})
	widens(t, wrapper{prefix}, prefix)
	widens(t, id, uuid.NullUUID{UUID: id, Valid: true})
	if got, err := reread[code2](t, code1{"a"}); err != nil || got.upper != "A" {
		t.Errorf("got %v and %v", got, err)
	}
}

// labelled has a marshaler that leaves out its label.
type labelled struct {
	text  string
	Label struct{ Lines []string }
	Hook  func()
}

func (l labelled) MarshalText() ([]byte, error)  { return []byte(l.text), nil }
func (l *labelled) UnmarshalText(b []byte) error { l.text = string(b); return nil }

func TestAnExportedFieldThatAMarshalerLeavesOutIsRefused(t *testing.T) {
	v := labelled{text: "a", Hook: func() {}}
	if got, err := reread[labelled](t, v); err != nil || got.text != "a" {
		t.Errorf("got %v and %v", got, err)
	}
	v.Label.Lines = []string{"lost"}
	refuses(t, field[labelled]{v}, "field F.Label")

	link := url.URL{Scheme: "https", Host: "example.com", Path: "no/slash"}
	if got, err := reread[url.URL](t, link); err != nil || got.String() != link.String() {
		t.Errorf("got %v and %v", got, err)
	}
}
