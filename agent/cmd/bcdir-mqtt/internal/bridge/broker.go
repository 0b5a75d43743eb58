package bridge

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/bcdir/bcdir/internal/text"
)

const (
	maxPEMFile = 1 << 20
	// maxString is MQTT's limit on a name or a password.
	maxString = 65535
)

// Broker says how to reach a broker. Its files are read for each connection, so a new password or certificate needs no restart.
type Broker struct {
	Address
	ClientID, Username string
	// PasswordFile takes the place of Password.
	Password, PasswordFile string
	// CAFile takes the place of the system's authorities.
	CAFile, CertFile, KeyFile string
}

// Address is where a broker listens.
type Address struct {
	Host, Port string
	TLS        bool
}

// ParseAddress reads a broker's URL. Its errors never repeat one that may hold a password.
func ParseAddress(raw string) (a Address, err error) {
	if strings.Contains(raw, "@") {
		return a, errors.New("the address must not hold a user or a password, which others could see; use --username and --password-file")
	}
	u, err := url.Parse(raw)
	if err != nil || u.Hostname() == "" || strings.Contains(u.Hostname(), ":") && u.Host[0] != '[' {
		return a, fmt.Errorf("%q is not an address such as tcp://127.0.0.1:1883 or tls://broker.example:8883", raw)
	}
	switch u.Scheme {
	case "tcp", "mqtt":
		a = Address{u.Hostname(), "1883", false}
	case "tls", "ssl", "mqtts":
		a = Address{u.Hostname(), "8883", true}
	default:
		return a, fmt.Errorf("the scheme %q is not supported; use tcp:// or tls://", u.Scheme)
	}
	if u.Path != "" && u.Path != "/" || strings.ContainsAny(raw, "?#") {
		return a, errors.New("the address must end after the port; topics go in --forward")
	}
	if u.Port() != "" || strings.HasSuffix(u.Host, ":") {
		if port, err := strconv.ParseUint(u.Port(), 10, 16); err != nil || port == 0 {
			return a, fmt.Errorf("the port %q is not from 1 to 65535", u.Port())
		}
		a.Port = u.Port()
	}
	return a, nil
}

func (a Address) String() string {
	if a.TLS {
		return "tls://" + net.JoinHostPort(a.Host, a.Port)
	}
	return "tcp://" + net.JoinHostPort(a.Host, a.Port)
}

// Check reads the broker's files, and finds what is wrong with them.
func (b Broker) Check() error {
	if _, err := b.password(); err != nil {
		return err
	}
	_, err := b.tlsConfig()
	return err
}

func (b Broker) password() (string, error) {
	if b.PasswordFile == "" {
		if len(b.Password) > maxString {
			return "", fmt.Errorf("the password is over MQTT's limit of %d bytes", maxString)
		}
		return b.Password, nil
	}
	content, err := text.ReadFile(b.PasswordFile, maxString)
	if err != nil {
		return "", fmt.Errorf("--password-file: %w", err)
	}
	password := strings.TrimRight(content, "\n")
	if password == "" || strings.Contains(password, "\n") {
		return "", fmt.Errorf("--password-file: %s must hold the password alone, on one line", b.PasswordFile)
	}
	return password, nil
}

func (b Broker) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{ServerName: b.Host, MinVersion: tls.VersionTLS12}
	if b.CAFile != "" {
		authorities, err := text.ReadBytes(b.CAFile, maxPEMFile)
		if err != nil {
			return nil, fmt.Errorf("--ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text.PEM(authorities)) {
			return nil, fmt.Errorf("--ca: %s holds no certificate in PEM format", b.CAFile)
		}
	}
	if b.CertFile == "" {
		return config, nil
	}
	cert, err := text.ReadBytes(b.CertFile, maxPEMFile)
	if err != nil {
		return nil, fmt.Errorf("--cert: %w", err)
	}
	key, err := text.ReadBytes(b.KeyFile, maxPEMFile)
	if err != nil {
		return nil, fmt.Errorf("--key: %w", err)
	}
	pair, err := tls.X509KeyPair(text.PEM(cert), text.PEM(key))
	if err != nil {
		return nil, fmt.Errorf("--cert %s and --key %s are not a certificate and its unencrypted key: %w", b.CertFile, b.KeyFile, err)
	}
	config.Certificates = []tls.Certificate{pair}
	return config, nil
}

func (b Broker) dial(ctx context.Context) (net.Conn, error) {
	address, dialer := net.JoinHostPort(b.Host, b.Port), &net.Dialer{Timeout: answerTimeout}
	if !b.TLS {
		return dialer.DialContext(ctx, "tcp", address)
	}
	config, err := b.tlsConfig()
	if err != nil {
		return nil, err
	}
	return (&tls.Dialer{NetDialer: dialer, Config: config}).DialContext(ctx, "tcp", address)
}
