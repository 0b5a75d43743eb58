package main

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"encoding/pem"
	"flag"
	"fmt"
	"io"
	"math/big"
	"net"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

var withMosquitto = flag.Bool("mosquitto", false, "also run the tests that need mosquitto and its clients")

// spawn runs a program until the test ends, and returns its output.
func spawn(t *testing.T, name string, args ...string) *transcript {
	out, command := &transcript{t: t}, exec.Command(name, args...)
	command.Stdout, command.Stderr = out, out
	check(t, command.Start())
	out.stop = sync.OnceFunc(func() { _ = command.Process.Kill(); _ = command.Wait() })
	t.Cleanup(out.stop)
	return out
}

// mosquitto is a broker of the test's own, on a loopback port.
type mosquitto struct {
	*transcript
	t               *testing.T
	config, address string
}

// newMosquitto configures a broker. The lines follow those of its first listener, which is open to all.
func newMosquitto(t *testing.T, lines ...string) *mosquitto {
	m := &mosquitto{t: t, config: filepath.Join(t.TempDir(), "mosquitto.conf"), address: freeAddress(t)}
	me, err := user.Current()
	check(t, err)
	write(t, m.config, fmt.Sprintf("per_listener_settings true\nuser %s\nlog_type notice\nlog_type information\nlog_type subscribe\n"+
		"max_queued_messages 10000\n%s\nallow_anonymous true\n%s\n", me.Username, listener(m.address), strings.Join(lines, "\n")))
	return m
}

func port(address string) string { return address[strings.LastIndex(address, ":")+1:] }

func listener(address string) string { return "listener " + port(address) + " 127.0.0.1" }

func needMosquitto(t *testing.T) {
	if !*withMosquitto {
		t.Skip("this test needs -mosquitto")
	}
}

func (m *mosquitto) url() string { return "tcp://" + m.address }

func (m *mosquitto) start() *mosquitto {
	path, _ := exec.LookPath("mosquitto")
	m.transcript = spawn(m.t, cmp.Or(path, "/usr/sbin/mosquitto"), "-c", m.config)
	m.await(" running", 1)
	return m
}

// publish runs mosquitto_pub, with input on its standard input.
func (m *mosquitto) publish(input string, args ...string) {
	m.t.Helper()
	command := exec.CommandContext(m.t.Context(), "mosquitto_pub", append([]string{"-h", "127.0.0.1", "-p", port(m.address)}, args...)...)
	command.Stdin = strings.NewReader(input)
	if out, err := command.CombinedOutput(); err != nil {
		m.t.Fatalf("mosquitto_pub %s: %v: %s", args, err, out)
	}
}

// count publishes the numbers from one up to another, and returns them as a subscriber gets them.
func (m *mosquitto) count(topic, qos string, from, to int) (payloads []string) {
	for i := from; i < to; i++ {
		payloads = append(payloads, fmt.Sprint(i))
	}
	m.publish(strings.Join(payloads, "\n")+"\n", "-t", topic, "-q", qos, "-l")
	return payloads
}

// subscriber is a mosquitto_sub on #, which prints each message's topic, payload and retain flag.
type subscriber struct{ *transcript }

func (m *mosquitto) subscribe() subscriber {
	id := rand.Text()[:20]
	s := subscriber{spawn(m.t, "mosquitto_sub", "-h", "127.0.0.1", "-p", port(m.address), "-i", id, "-t", "#", "-q", "1", "-F", "<%t> %x %r")}
	m.await(id+" 1 #", 1)
	return s
}

// expect waits for as many messages on a topic as are wanted, and compares all that have come.
func (s subscriber) expect(topic string, want ...string) {
	s.t.Helper()
	s.await("<"+topic+"> ", len(want))
	var got []string
	for end := time.Now().Add(patience); !strings.HasSuffix(s.String(), "\n") && s.String() != "" && time.Now().Before(end); {
		time.Sleep(time.Millisecond)
	}
	for line := range strings.Lines(s.String()) {
		if rest, ok := strings.CutPrefix(line, "<"+topic+"> "); ok {
			digits, _, _ := strings.Cut(rest, " ")
			payload, _ := hex.DecodeString(digits) // what is not hexadecimal fails the comparison
			got = append(got, string(payload))
		}
	}
	if !slices.Equal(got, want) {
		s.t.Errorf("%s had %d messages, and should have %d: %.300s", topic, len(got), len(want), fmt.Sprintf("%q", got))
	}
}

// cutter relays TCP to a broker, and cuts each connection once the broker has sent so many bytes on it.
func cutter(t *testing.T, target string, after int64) (url string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { l.Close() })
	go func() {
		for client, err := l.Accept(); err == nil; client, err = l.Accept() {
			if broker, err := net.Dial("tcp", target); err == nil {
				go func() { _, _ = io.Copy(broker, client); broker.Close() }()
				_, _ = io.CopyN(client, broker, after)
				broker.Close()
			}
			client.Close()
		}
	}()
	return "tcp://" + l.Addr().String()
}

// certify writes a self-signed certificate for 127.0.0.1, and its key.
func certify(t *testing.T, name string) (certFile, keyFile string) {
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{{127, 0, 0, 1}},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true,
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	check(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	check(t, err)
	certFile, keyFile = filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	write(t, certFile, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})))
	write(t, keyFile, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	return certFile, keyFile
}
