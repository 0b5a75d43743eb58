package main

import (
	"bytes"
	"context"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/internal/manual"
)

func TestAMistakeIsNamedAtOnce(t *testing.T) {
	obu, _ := newUnits(t)
	obu.start()
	t.Chdir(t.TempDir())
	write(t, "secret", "hunter2\n")
	write(t, "lines", "hunter2\nhunter2\n")
	const tcp, tls = "--broker tcp://127.0.0.1:1 ", "--broker tls://127.0.0.1:1 "
	for args, want := range map[string]string{
		"--to rsu --forward a":                                 "--broker is required",
		"--broker 127.0.0.1:1883":                              "not an address such as tcp://",
		"--broker tcp://::1:1883":                              "not an address such as tcp://",
		"--broker ws://127.0.0.1":                              `scheme "ws"`,
		"--broker tcp://127.0.0.1:65536":                       "not from 1 to 65535",
		"--broker tcp://127.0.0.1:":                            "not from 1 to 65535",
		"--broker tcp://127.0.0.1/a":                           "must end after the port",
		"--broker tcp://me:hunter2@127.0.0.1":                  "must not hold a user",
		tcp + tls:                                              "--broker is given twice",
		tcp + "--forward a":                                    "--forward needs --to",
		tcp + "--to rsu":                                       "--to needs --forward",
		tcp + "--deadline 1s":                                  "--deadline needs",
		tcp + "--forward-only":                                 "--forward-only needs",
		tcp + "--to rsu --forward a/#/b":                       "misplaces #",
		tcp + "--to rsu --forward $share/g/a":                  "shared subscription",
		tcp + "--to rsu --forward a b":                         "belongs to no flag",
		tcp + "--to rsu --forward=":                            "--forward is empty",
		tcp + "--to rsu --forward a --deadline 5":              "with a unit",
		tcp + "--to rsu --forward a --deadline 25h":            "1ms to 24h",
		tcp + "--to bus --forward a":                           `unknown peer "bus"`,
		tcp + "--to @bus --forward a":                          "neither a peer's name",
		tcp + "--to @rsu --forward a":                          "fleet.interface",
		tcp + "--accept a+":                                    "--accept: filter",
		tcp + strings.Repeat("--accept a ", 9):                 "the limit is 8",
		tcp + "--forwarx a":                                    "did you mean --forward?",
		tcp + "--password=hunter2":                             "there is no --password",
		tcp + "-Phunter2":                                      "no flag -P",
		tcp + "--password-file secret":                         "needs --username",
		tcp + "--username me --password-file lines":            "on one line",
		tcp + "--username me --password-file missing":          "no such file",
		tcp + "--ca secret":                                    "starts with tls://",
		tls + "--ca secret":                                    "holds no certificate",
		tls + "--cert secret":                                  "given together",
		tls + "--cert secret --key secret":                     "not a certificate and its",
		tcp + "--to rsu --forward a --forward-only --retain a": "cannot go with",
	} {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		var stdout, stderr bytes.Buffer
		status := execute(ctx, append(strings.Fields(args), "--config", obu.config), nil, &stdout, &stderr)
		if words := stderr.String(); status != exitUsage || stdout.Len() > 0 || !strings.Contains(words, want) || strings.Contains(words, "hunter2") {
			t.Errorf("%s gave %d and %q", args, status, words)
		}
		cancel()
	}
}

func TestHelpAndTheManualHaveEveryFlag(t *testing.T) {
	var stdout bytes.Buffer
	if execute(t.Context(), []string{"--version"}, nil, &stdout, &stdout) != 0 || !strings.HasPrefix(stdout.String(), "bcdir-mqtt ") {
		t.Errorf("--version gave %q", &stdout)
	}
	if execute(t.Context(), []string{"--help"}, nil, &stdout, nil) != 0 {
		t.Fatalf("--help gave %q", &stdout)
	}
	flags := new(options).flags()
	flags.VisitAll(func(f *pflag.Flag) {
		if !strings.Contains(stdout.String(), "--"+f.Name) {
			t.Errorf("the help lacks --%s", f.Name)
		}
	})
	manual.Check(t, "../../../docs/commands.md", "the bridge's flags", manual.Flags(flags))
}

func TestTheBridgeStartsBeforeTheAgentAndTheBroker(t *testing.T) {
	obu, _ := newUnits(t)
	b := startBridge(t, obu, "tcp://"+freeAddress(t))
	b.await("no connection to the broker", 1)
	b.await("cannot reach the agent", 1)
	obu.start()
	b.await("connected to the agent", 1)
}
