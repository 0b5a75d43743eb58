package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent/internal/edges/entropy"
	"github.com/bcdir/bcdir/agent/internal/edges/files"
	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/internal/text"
)

// otaKeygenCommand writes a new private release key with mode 0600, and prints its public half and nothing else.
// It never overwrites a file. `--replaces` [rotates](updates.md#rotating-the-release-key) the key. Like `ota
// trust` and `ota pack`, it needs no running agent.
var otaKeygenCommand = command{
	name: "ota keygen", summary: "make a release key, and print its public half", reports: true,
	required: []string{"out"},
	examples: []string{"bcdir ota keygen --out release.key", "bcdir ota keygen --out release-2.key --replaces release.key"},
	define: func(flags *pflag.FlagSet) action {
		out := flags.String("out", "", "the new file for the private `KEY`; keep it off every board")
		replaces := flags.String("replaces", "", "the file of the old private `KEY`, which units stop trusting once they see the new one")
		return func(_ context.Context, sh *shell) error {
			key, err := entropy.NewKey()
			if err != nil {
				return err
			}
			signer := release.Signer{Key: key}
			if flags.Changed("replaces") {
				old, err := readSigner("replaces", *replaces)
				if err != nil {
					return err
				}
				signer = old.Rotate(key)
			}
			if err := createSecret(*out, signer.PEM()); err != nil {
				return err
			}
			public := pubkey.Format(signer.Public())
			return report(sh, map[string]string{"key": public}, public+"\n")
		}
	},
}

func createSecret(path string, content []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return usagef("%s exists, and a key is never overwritten; choose another --out", path)
	} else if err != nil {
		return err
	}
	_, err = f.Write(content)
	if err = cmp.Or(err, disk.Sync(f), f.Close(), disk.SyncDir(filepath.Dir(path))); err != nil {
		_ = os.Remove(path) // err is the one to report
	}
	return err
}

func readSigner(flag, path string) (release.Signer, error) {
	if _, err := pubkey.Parse(path); err == nil {
		return release.Signer{}, usagef("--%s: that is a public key; give the file that bcdir ota keygen wrote", flag)
	}
	var raw []byte
	f, err := os.Open(path) // it may be a pipe that waits for a passphrase
	if err == nil {
		defer f.Close()
		raw, err = text.ReadAll(f, release.MaxTextFile)
	}
	if err != nil {
		return release.Signer{}, usagef("--%s: %.100s: %v", flag, path, files.Cause(err))
	}
	signer, err := release.ParseSigner(raw)
	if err != nil {
		return signer, usagef("--%s: %s: %v", flag, path, err)
	}
	return signer, nil
}

// otaTrustCommand adds a release key to the file that `ota.release_keys` names, or removes it. The file's other
// lines, encoding and line ends stay as they are. A running agent follows within two seconds.
var otaTrustCommand = command{
	name: "ota trust", summary: "trust a release key, so that the node takes the updates that it signs", config: true, reports: true,
	required: []string{"key"},
	examples: []string{`bcdir ota trust --config obu/agent.toml --key "$RELEASE_KEY"`, `bcdir ota trust --key "$STOLEN_KEY" --remove`},
	define: func(flags *pflag.FlagSet) action {
		public := flags.String("key", "", "the `PUBLIC` key that bcdir ota keygen printed")
		remove := flags.Bool("remove", false, "stop trusting the key, and the keys that replaced it")
		return func(_ context.Context, sh *shell) error {
			key, err := release.ParseKey(*public)
			if err != nil {
				return usagef("--key: %v", err)
			}
			c, err := sh.load()
			if err != nil {
				return err
			}
			changed, err := release.SetTrusted(c.OTA.KeyFile, key, !*remove)
			did := "Added the key to"
			switch {
			case err != nil:
				return err
			case *remove && !changed:
				return fmt.Errorf("the key is not in %s; if it replaced one that is, remove that", c.OTA.KeyFile)
			case *remove:
				did = "Removed the key from"
			case !changed:
				did = "The key is already in"
			}
			return report(sh, map[string]bool{"changed": changed}, fmt.Sprintf("%s %s.\n", did, c.OTA.KeyFile))
		}
	},
}

// otaPackCommand writes a signed `DIR/manifest`, and copies the image to `DIR/image`, keeping its extension. `DIR`
// must be empty or missing. The image has 1 byte to 4 GiB, and `-` reads it from stdin. An image that changes or
// grows while it is read is not signed. The version runs from 1 to 2^53 − 1. `--hardware` takes up to 16 names;
// with none, every node that trusts the key takes the update.
var otaPackCommand = command{
	name: "ota pack", operand: "IMAGE", summary: "sign an image as an update", reports: true,
	required: []string{"key", "version", "out"},
	examples: []string{"bcdir ota pack --key release.key --version 7 --hardware obu-a --out update-7 rootfs.raucb"},
	define: func(flags *pflag.FlagSet) action {
		key := flags.String("key", "", "the file of the private release `KEY`")
		version := flags.String("version", "", "a whole number `N`, higher than that of every earlier update")
		out := flags.String("out", "", "a new `DIR` for the manifest and a copy of the image")
		hardware := flags.StringSlice("hardware", nil, "the `NAME` of hardware that the update is for; repeat it for more, or leave it out for any")
		flags.Lookup("hardware").DefValue = ""
		return func(_ context.Context, sh *shell) error {
			number, err := release.ParseVersion(*version)
			if err != nil {
				return usagef("--version: %v", err)
			}
			signer, err := readSigner("key", *key)
			if err != nil {
				return err
			}
			in, err := sh.open(sh.args[0])
			if err != nil {
				return err
			}
			defer in.Close()
			if in.size > release.MaxImage {
				return usagef("%s has %s, and an update has at most 4 GiB", sh.args[0], units.RoundSize(in.size))
			}
			m, err := release.Pack(*out, signer, release.Description{Version: number, Hardware: *hardware, FileName: in.name}, finished{in})
			if errors.Is(err, release.ErrUnfit) {
				return usageError(err.Error())
			} else if err != nil {
				return err
			}
			o := ota.Describe(m.Head)
			return report(sh, o, fmt.Sprintf("Packed %s into %s.\n", formatOffer(o), *out))
		}
	},
}

// finished refuses an image that is still growing. The start of a log is of use, but that of an image is not.
type finished struct{ input }

func (f finished) Read(p []byte) (int, error) {
	n, err := f.input.Read(p)
	if errors.Is(err, io.EOF) && f.grew() {
		err = fmt.Errorf("%s grew while it was being read, so it was not signed; pack it when it is complete", f.name)
	}
	return n, err
}
