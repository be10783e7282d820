package transport

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"math/big"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

const (
	listenVariable    = "NETWORK_TEST_LISTEN"
	authorityVariable = "NETWORK_TEST_AUTHORITY"
	aloneVariable     = "NETWORK_TEST_ALONE"
	anyPort           = "127.0.0.1:0"
)

func TestMain(m *testing.M) {
	if listen := os.Getenv(listenVariable); listen != "" {
		serveEchoes(listen, os.Getenv(authorityVariable))
		return
	}
	goleak.VerifyTestMain(m)
}

type echoer struct{ conn *Conn }

func (e echoer) Receive(message []byte) { e.conn.Send(message) }
func (echoer) Closed(error)             {}

// serveEchoes is the whole life of a peer's process: it lasts until its input ends.
func serveEchoes(listen, authority string) {
	config := Config{Listen: listen, Timeout: patience}
	if authority != "" {
		config.TLS = certified(authority, authority)
	}
	n, err := Start(config, func(c *Conn) Handler { return echoer{c} })
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(n.Address())
	_, _ = io.Copy(io.Discard, os.Stdin)
	n.Close()
	if err := goleak.Find(); err != nil {
		log.Fatal(err)
	}
}

func command(variables []string, args ...string) *exec.Cmd {
	cmd := exec.Command(os.Args[0], args...)
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	cmd.Env = append(cmd.Env, variables...)
	return cmd
}

// alone runs a test in a process of its own, since a second start of remote races with the first.
func alone(t *testing.T, test func()) {
	if os.Getenv(aloneVariable) != "" {
		test()
		return
	}
	cmd := command([]string{aloneVariable + "=1"}, "-test.run=^"+t.Name()+"$", "-test.timeout=1m")
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	if out, err := cmd.Output(); err != nil || stderr.Len() > 0 {
		t.Fatalf("%v\n%s%s", err, out, &stderr)
	}
}

// peer is a node in another process, which echoes. Unless killed, it must end cleanly and silently.
type peer struct {
	address, host string
	kill          func()
}

func startPeer(t *testing.T, listen, authority string) peer {
	t.Helper()
	cmd := command([]string{listenVariable + "=" + listen, authorityVariable + "=" + authority})
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdin, stdout := must(cmd.StdinPipe()), must(cmd.StdoutPipe())
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if cmd.ProcessState == nil {
			_ = stdin.Close()
			if err := cmd.Wait(); err != nil || stderr.Len() > 0 {
				t.Errorf("the peer: %v\n%s", err, &stderr)
			}
		}
	})
	address, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		t.Fatal(err)
	}
	host, _, _ := strings.Cut(address, "/")
	return peer{strings.TrimSpace(address), host, func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}}
}

// certified returns a configuration whose certificate comes from one authority, and which trusts
// another. An authority's key follows from its name, so that all processes agree on it.
func certified(issuer, trusted string) *tls.Config {
	sign := func(name string, parent *x509.Certificate, signer ed25519.PrivateKey) (*x509.Certificate, ed25519.PrivateKey) {
		seed := sha256.Sum256([]byte(name))
		key := ed25519.NewKeyFromSeed(seed[:])
		template := &x509.Certificate{
			SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), BasicConstraintsValid: true,
			IsCA: parent == nil, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		}
		template.Subject.CommonName = name
		if parent == nil {
			parent, signer = template, key
		}
		return must(x509.ParseCertificate(must(x509.CreateCertificate(nil, template, parent, key.Public(), signer)))), key
	}
	authority, signer := sign(issuer, nil, nil)
	leaf, key := sign("node", authority, signer)
	root, _ := sign(trusted, nil, nil)
	config := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{{Certificate: [][]byte{leaf.Raw}, PrivateKey: key}}}
	config.RootCAs.AddCert(root)
	return config
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
