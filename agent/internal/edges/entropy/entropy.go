// Package entropy makes private keys, and never from a generator that is not yet seeded.
//
// crypto/rand alone is not enough. On Linux before 3.17 it reads /dev/urandom, which
// answers at once even on a board that has just booted for the first time. Boards
// that were flashed from one image could then make the same key.
package entropy

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"
)

const (
	mend = "enable the board's hardware generator, or run rngd or haveged"
	// quietWait is how long a key may take before the user is told why.
	quietWait = 2 * time.Second
)

// source is the kernel's generator.
type source struct {
	// probe asks getrandom without waiting. It returns nil if the generator is seeded,
	// EAGAIN if it is not yet, and another error if there is no such call.
	probe func() error
	// openBlocking opens /dev/random, which on a kernel without getrandom gives no more bits than it has gathered.
	openBlocking func() (fs.File, error)
	// read is crypto/rand's, which waits for the seed wherever there is getrandom.
	read    func([]byte) (int, error)
	notices io.Writer
}

var kernel = source{probe, func() (fs.File, error) { return os.Open("/dev/random") }, rand.Read, os.Stderr}

// NewKey waits for as long as the kernel lacks entropy, and says so on standard error.
// The wait has no limit, since a new attempt would throw away what had been gathered.
func NewKey() (ed25519.PrivateKey, error) { return kernel.newKey() }

// Examine says where keys get their entropy, or else why making one would wait.
func Examine() (found string, err error) { return kernel.examine() }

func (s source) newKey() (ed25519.PrivateKey, error) {
	state := s.probe()
	if state != nil {
		defer time.AfterFunc(quietWait, func() {
			fmt.Fprintln(s.notices, "bcdir: waiting for the kernel to gather entropy for a new key; to end the wait sooner, "+mend)
		}).Stop()
	}
	var gathered, seed [ed25519.SeedSize]byte
	if state != nil && !errors.Is(state, syscall.EAGAIN) {
		if err := s.gather(gathered[:]); err != nil {
			return nil, fmt.Errorf("a new key needs entropy, and this kernel has no getrandom: %w; mount /dev, or make the key on another machine", err)
		}
	}
	if _, err := s.read(seed[:]); err != nil {
		return nil, err
	}
	subtle.XORBytes(seed[:], seed[:], gathered[:])
	return ed25519.NewKeyFromSeed(seed[:]), nil
}

func (s source) gather(into []byte) error {
	device, err := s.openBlocking()
	if err != nil {
		return err
	}
	defer device.Close()
	if info, err := device.Stat(); err != nil || info.Mode()&fs.ModeCharDevice == 0 {
		return errors.New("/dev/random is not a device") // a file of that name is the same in every copy of an image
	}
	_, err = io.ReadFull(device, into)
	return err
}

func (s source) examine() (found string, err error) {
	switch err := s.probe(); {
	case err == nil:
		return "the kernel's random generator is seeded", nil
	case errors.Is(err, syscall.EAGAIN):
		return "", errors.New("the kernel's random generator is not seeded yet, so keys and connections wait for it; " + mend)
	}
	return "the kernel has no getrandom, which came with Linux 3.17, so a new key waits for /dev/random; " +
		"connections use /dev/urandom, so restore a saved seed to it at each boot", s.gather(nil)
}
