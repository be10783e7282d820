package cluster_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/commute/commute/actors/cluster"
	"github.com/commute/commute/internal/testing/pgtest"
)

func TestTLSNodeThatTrustsAnotherAuthorityCannotJoin(t *testing.T) {
	ours, theirs := newAuthority(t, "ours"), newAuthority(t, "theirs")
	keepOut(t, ours, theirs.issue(t, theirs), "unknown authority")
}

func TestTLSMembersRefuseAnotherAuthoritysCertificate(t *testing.T) {
	ours, theirs := newAuthority(t, "ours"), newAuthority(t, "theirs")
	keepOut(t, ours, theirs.issue(t, ours), "remote error: tls")
}

func keepOut(t *testing.T, ours authority, foreign *identity, cause string) {
	t.Parallel()
	f := newFleet(t, pgtest.URL(t))
	member := f.bank(setup{Identity: ours.issue(t, ours)})[0]
	startAll(member)

	stranger := f.launch(setup{Identity: foreign})
	if err := stranger.refused("certificate", cause); !err.is(cluster.ErrUnreachable) {
		t.Errorf("got %v, want ErrUnreachable", err)
	}
	// The error is that of the last dial, so each dial must have known the cause.
	if log := stranger.end(); strings.Contains(log, "broken pipe") {
		t.Error("a dial reported a broken pipe, and not its cause")
	}

	f.join(setup{Identity: ours.issue(t, ours)}).transfer(wide + "welcome")
	stopUnharmed(member)
	f.audit()
}

// identity is a node's certificate and key, and the authority that it trusts.
type identity struct {
	Certificate, Trusted []byte
	Key                  ed25519.PrivateKey
}

func (i *identity) config() (*tls.Config, error) {
	trusted, err := x509.ParseCertificate(i.Trusted)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	roots.AddCert(trusted)
	own := tls.Certificate{Certificate: [][]byte{i.Certificate}, PrivateKey: i.Key}
	return &tls.Config{Certificates: []tls.Certificate{own}, RootCAs: roots}, nil
}

type authority struct {
	certificate *x509.Certificate
	key         ed25519.PrivateKey
}

func newAuthority(t *testing.T, name string) authority {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	key := newKey(t)
	return authority{authority{template, key}.sign(t, template, key), key}
}

func (a authority) issue(t *testing.T, trusted authority) *identity {
	key := newKey(t)
	certificate := a.sign(t, &x509.Certificate{
		Subject:     pkix.Name{CommonName: "node"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}, key)
	return &identity{Certificate: certificate.Raw, Trusted: trusted.certificate.Raw, Key: key}
}

func (a authority) sign(t *testing.T, template *x509.Certificate, key ed25519.PrivateKey) *x509.Certificate {
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	der, err := x509.CreateCertificate(rand.Reader, template, a.certificate, key.Public(), a.key)
	must(t, err)
	certificate, err := x509.ParseCertificate(der)
	must(t, err)
	return certificate
}

func newKey(t *testing.T) ed25519.PrivateKey {
	_, key, err := ed25519.GenerateKey(nil)
	must(t, err)
	return key
}
