// Bcdir-mqtt joins an MQTT broker to the brokers of an agent's peers.
// Run "bcdir-mqtt --help" for its flags.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent/cmd/bcdir-mqtt/internal/bridge"
	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/internal/text"
)

const exitUsage = 2

// version overrides the module's version: go build -ldflags "-X main.version=v1.2.3".
var version string

func main() {
	signal.Ignore(syscall.SIGPIPE) // the bridge outlasts whatever reads its log
	ctx, release := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, release) // a second signal ends the process
	os.Exit(execute(ctx, os.Args[1:], os.Environ(), os.Stdout, os.Stderr))
}

// execute runs a command line, and returns its exit status.
func execute(ctx context.Context, args, environ []string, stdout, stderr io.Writer) int {
	var o options
	err := o.parse(args)
	switch {
	case len(args) == 0:
		fmt.Fprint(stderr, help())
		return exitUsage
	case errors.Is(err, pflag.ErrHelp):
		fmt.Fprint(stdout, help())
	case err != nil:
		err = fmt.Errorf("%w; see bcdir-mqtt --help", err)
	case o.version:
		fmt.Fprintln(stdout, versionLine())
	default:
		err = run(ctx, &o, environ, stderr)
	}
	if err != nil && !errors.Is(err, pflag.ErrHelp) {
		fmt.Fprintf(stderr, "bcdir-mqtt: %s\n", text.Printable(err.Error()))
		return exitUsage
	}
	return 0
}

// run fails only before the bridge has started, for a mistake in what the user gave.
func run(ctx context.Context, o *options, environ []string, stderr io.Writer) error {
	c, err := o.bridge(environ)
	if err != nil {
		return err
	}
	node, err := config.Load(o.config, environ)
	if err != nil {
		return err
	}
	c.Agent = control.Client(node.Socket)
	if err := checkDestination(ctx, c, node); err != nil {
		return fmt.Errorf("--to: %w", err)
	}
	log, flush := startLog(stderr, node)
	defer flush()
	if c.Log = log; exposesPassword(c.Broker) {
		log.Warn().Msg("the password crosses the network unencrypted; give the broker a tls:// address")
	}
	bridge.Run(ctx, c)
	return nil
}

func versionLine() string {
	var module string
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main.Version
	}
	return fmt.Sprintf("bcdir-mqtt %s %s %s/%s", cmp.Or(version, module, "(devel)"), runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
