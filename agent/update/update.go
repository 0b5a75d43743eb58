// Package update gives a program that embeds package agent the signed updates of
// "bcdir ota". It stages an image, and leaves installing it to the program.
package update

import (
	"context"
	"crypto/ed25519"
	"errors"
	"io"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
)

// Config describes a node's part in updates.
type Config struct {
	// Dir holds images and records, for this node alone. Its parent must exist.
	Dir string
	// Keys are the trusted release keys. With none, the node fetches nothing.
	Keys []ed25519.PublicKey
	// Hardware is what an update must list, if it lists any.
	Hardware string
	// Version is the one that is running. Only a higher one is fetched.
	Version uint64
}

// Status is how far a node has got with its latest update.
type Status struct {
	// State is as in "bcdir ota status". Once it is "staged", Path is the image,
	// whole and authentic, until a newer update is taken.
	State                 string
	Path                  string
	Version               uint64
	BytesDone, BytesTotal int64
	// Error is what holds the update up, and Refused the latest refusal of an offer.
	Error, Refused string
}

// Updater offers updates to a node's peers, and fetches theirs.
type Updater struct {
	node    *agent.Agent
	service *ota.Service
}

// Start starts a node that takes part in updates.
func Start(node agent.Config, config Config) (*Updater, error) {
	if config.Dir == "" {
		return nil, errors.New("update: Config.Dir is empty")
	}
	service := ota.New(ota.Config{Dir: config.Dir, Keys: config.Keys, Hardware: config.Hardware, Version: config.Version}, &node)
	a, err := agent.Start(node)
	if err != nil {
		return nil, err
	}
	service.Start(a)
	return &Updater{a, service}, nil
}

// Agent returns the node, for the program's other traffic.
func (u *Updater) Agent() *agent.Agent { return u.node }

// Publish copies the update that Pack or "bcdir ota pack" wrote to dir, and offers it.
func (u *Updater) Publish(ctx context.Context, dir string) error {
	return u.service.PublishDir(ctx, dir)
}

// Status reports on the node's own update.
func (u *Updater) Status() Status {
	s := u.service.Status()
	return Status{s.State, s.Path, s.Version, s.BytesDone, s.BytesTotal, s.Error, s.Refused}
}

// Close stops updates and the node.
func (u *Updater) Close() error {
	u.service.Close()
	return u.node.Close()
}

// Pack writes an image and its signed manifest to dir, which must be empty or
// missing. With no hardware, the update is for any.
func Pack(dir string, key ed25519.PrivateKey, version uint64, image io.Reader, hardware ...string) error {
	if len(key) != ed25519.PrivateKeySize {
		return errors.New("update: the key is not an Ed25519 private key")
	}
	_, err := release.Pack(dir, release.Signer{Key: key}, release.Description{Version: version, Hardware: hardware}, image)
	return err
}
