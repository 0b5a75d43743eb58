package main

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent/cmd/bcdir-mqtt/internal/bridge"
	"github.com/bcdir/bcdir/agent/internal/syntax/spell"
	"github.com/bcdir/bcdir/agent/internal/syntax/topic"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
	"github.com/bcdir/bcdir/internal/cmdline"
	"github.com/bcdir/bcdir/internal/text"
)

const (
	// passwordVariable does not start with BCDIR_, since bcdir refuses any such variable that is not one of its settings.
	passwordVariable = "MQTT_PASSWORD"
	maxFilters       = 64
	// maxAccepted is lower, since each of those filters is one of the agent's 32 followers.
	maxAccepted = 8
	maxDeadline = 24 * time.Hour
	maxName     = 1024
)

// options is the command line, as the user wrote it.
type options struct {
	config, address, to, deadline string
	forward, accept, retain       []string
	forwardOnly, version          bool
	broker                        bridge.Broker
}

func (o *options) flags() *pflag.FlagSet {
	f := pflag.NewFlagSet("bcdir-mqtt", pflag.ContinueOnError)
	f.SetOutput(io.Discard)
	f.SortFlags = false
	f.StringVar(&o.config, "config", "/etc/bcdir/agent.toml", "the agent's config `FILE`, which names its socket")
	f.StringVar(&o.address, "broker", "", "the MQTT 5 broker's `URL`: tcp://HOST:PORT or tls://HOST:PORT")
	f.StringVar(&o.to, "to", "", "forward to this `PEER`, @rsu or @all")
	f.StringArrayVar(&o.forward, "forward", nil, "forward the messages that match this `FILTER`; may be repeated")
	f.StringVar(&o.deadline, "deadline", "", "drop a message that has not reached the peer in this `TIME`, as in 500ms")
	f.StringArrayVar(&o.accept, "accept", nil, "publish a peer's message only if it matches this `FILTER`, in place of #; may be repeated")
	f.StringArrayVar(&o.retain, "retain", nil, "publish a peer's message as retained if it matches this `FILTER`; may be repeated")
	f.BoolVar(&o.forwardOnly, "forward-only", false, "publish no message from a peer, as a second bridge on the same broker must")
	f.StringVar(&o.broker.Username, "username", "", "log in to the broker under this `NAME`")
	f.StringVar(&o.broker.PasswordFile, "password-file", "", "read the password from this `FILE`, in place of $"+passwordVariable)
	f.StringVar(&o.broker.CAFile, "ca", "", "trust the authorities in this PEM `FILE`, in place of the system's")
	f.StringVar(&o.broker.CertFile, "cert", "", "show the broker the client certificate in this PEM `FILE`")
	f.StringVar(&o.broker.KeyFile, "key", "", "the PEM `FILE` with that certificate's private key")
	f.StringVar(&o.broker.ClientID, "client-id", "", "the MQTT client `ID`, in place of a random one for each run")
	f.BoolVar(&o.version, "version", false, "print the version")
	return f
}

func help() string {
	return `bcdir-mqtt joins an MQTT broker to the brokers of an agent's peers. It sends
what matches --forward to a peer, and publishes what peers' bridges send.

Usage:
  bcdir-mqtt [--config FILE] --broker URL [--to PEER --forward FILTER [--deadline TIME]] [FLAGS]

Flags:
` + new(options).flags().FlagUsagesWrapped(100) + `
Examples:
  bcdir-mqtt --broker tcp://127.0.0.1:1883
  bcdir-mqtt --broker tcp://127.0.0.1:1883 --to @rsu --forward 'car/#' --deadline 500ms
  bcdir-mqtt --broker tls://broker.example --ca ca.pem --username unit7 --password-file password
`
}

// parse repeats no word that it cannot place, since that may be a password.
func (o *options) parse(args []string) error {
	flags := o.flags()
	err := cmdline.Parse(flags, args)
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok {
		return unknownFlag(flags, unknown)
	} else if err == nil && flags.NArg() > 0 {
		return errors.New("an argument belongs to no flag; put quotes around a filter, and give each filter a flag of its own")
	}
	return err
}

func unknownFlag(flags *pflag.FlagSet, unknown *pflag.NotExistError) error {
	var names []string
	flags.VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	switch name := unknown.GetSpecifiedName(); {
	case unknown.GetSpecifiedShortnames() != "":
		return fmt.Errorf("there is no flag -%s, and every flag starts with two dashes", name)
	case name == "password":
		return errors.New("there is no --password, since others could see it; use --password-file or $" + passwordVariable)
	case spell.Nearest(name, names) != "":
		return fmt.Errorf("%w (did you mean --%s?)", unknown, spell.Nearest(name, names))
	}
	return unknown
}

// bridge checks the options, and returns all of a bridge's config that they give.
func (o *options) bridge(environ []string) (c bridge.Config, err error) {
	c = bridge.Config{To: o.to, Forward: o.forward, Accept: o.accept, Retain: o.retain}
	if c.Broker, err = o.checkedBroker(environ); err != nil {
		return c, err
	}
	if err := cmp.Or(checkFilters("forward", o.forward, maxFilters), checkFilters("accept", o.accept, maxAccepted),
		checkFilters("retain", o.retain, maxFilters), o.checkDirections()); err != nil {
		return c, err
	}
	if c.Accept == nil && !o.forwardOnly {
		c.Accept = bridge.Filters{"#"}
	}
	if o.deadline == "" {
		return c, nil
	}
	if c.Deadline, err = units.ParseDuration(o.deadline); err != nil {
		return c, fmt.Errorf("--deadline: %w", err)
	} else if c.Deadline < time.Millisecond || c.Deadline > maxDeadline {
		return c, fmt.Errorf("--deadline: %s is not from 1ms to 24h", o.deadline)
	}
	return c, nil
}

func (o *options) checkDirections() error {
	switch forwards := len(o.forward) > 0; {
	case forwards && o.to == "":
		return errors.New("--forward needs --to, which names a peer, @rsu or @all")
	case !forwards && o.to != "":
		return errors.New("--to needs --forward, which says what to send, as in --forward 'car/#'")
	case !forwards && o.deadline != "":
		return errors.New("--deadline needs --to and --forward")
	case !forwards && o.forwardOnly:
		return errors.New("--forward-only needs --to and --forward")
	case o.forwardOnly && len(o.accept)+len(o.retain) > 0:
		return errors.New("--forward-only publishes nothing, so it cannot go with --accept or --retain")
	}
	return nil
}

func checkFilters(flag string, filters []string, limit int) error {
	if len(filters) > limit {
		return fmt.Errorf("--%s is given %d times, and the limit is %d", flag, len(filters), limit)
	}
	for _, filter := range filters {
		if err := topic.CheckFilter(filter); err != nil {
			return fmt.Errorf("--%s: %w", flag, err)
		} else if strings.HasPrefix(filter, "$share/") {
			return fmt.Errorf("--%s: %q is a shared subscription, on which MQTT cannot keep messages from looping", flag, filter)
		}
	}
	return nil
}

func (o *options) checkedBroker(environ []string) (b bridge.Broker, err error) {
	if b = o.broker; o.address == "" {
		return b, errors.New("--broker is required, as in --broker tcp://127.0.0.1:1883")
	}
	if b.Address, err = bridge.ParseAddress(o.address); err != nil {
		return b, fmt.Errorf("--broker: %w", err)
	}
	for _, entry := range environ {
		if value, ok := strings.CutPrefix(entry, passwordVariable+"="); ok {
			b.Password = value
		}
	}
	// Every broker takes an identifier of up to 23 letters and digits.
	b.ClientID = cmp.Or(b.ClientID, "bcdir"+rand.Text()[:16])
	switch {
	case !b.TLS && b.CAFile+b.CertFile+b.KeyFile != "":
		return b, errors.New("--ca, --cert and --key need a broker whose address starts with tls://")
	case (b.CertFile == "") != (b.KeyFile == ""):
		return b, errors.New("--cert and --key must be given together")
	case b.Username == "" && b.Password+b.PasswordFile != "":
		return b, errors.New("a password, from --password-file or $" + passwordVariable + ", needs --username")
	}
	return b, cmp.Or(checkName("username", b.Username), checkName("client-id", b.ClientID), b.Check())
}

func checkName(flag, name string) error {
	if len(name) > maxName || text.Printable(name) != name {
		return fmt.Errorf("--%s must be printable UTF-8 of at most %d bytes", flag, maxName)
	}
	return nil
}

// exposesPassword reports whether a password would leave the machine unencrypted.
func exposesPassword(b bridge.Broker) bool {
	ip, _ := netip.ParseAddr(b.Host) // a name gives the zero address, which is not loopback
	return b.Password+b.PasswordFile != "" && !b.TLS && b.Host != "localhost" && !ip.IsLoopback()
}
