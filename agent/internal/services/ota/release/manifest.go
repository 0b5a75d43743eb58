// Package release makes and checks signed updates. docs/formats.md has the
// manifest's bytes.
package release

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// The limits of format 1.
const (
	MaxImage    = 4 << 30
	maxVersion  = 1<<53 - 1 // exact in any JSON reader
	MaxFragment = 2 << 20
	MaxManifest = maxHead + maxFragments*entrySize

	minFragment  = 512 << 10
	maxFragments = MaxImage / minFragment
	maxHardware  = 16
	maxHead      = 4096
	entrySize    = 4 + sha256.Size

	magic  = "bcdirota"
	format = 1
)

// ManifestName is the manifest's file in an update's folder.
const ManifestName = "manifest"

// ErrNewer says that a manifest has a format that this program does not know.
var ErrNewer = errors.New("made by a newer release of bcdir")

// Head is the signed start of a manifest. It is small enough to send to every
// peer, and enough to decide whether the update is wanted.
type Head struct {
	// ID stands for all that is signed, so it does not depend on who signed.
	ID       string
	Version  uint64
	Size     int64
	Hardware []string // none means any
	Key      ed25519.PublicKey
	// Rotations lead from earlier release keys to Key, oldest first.
	Rotations []Rotation
	Raw       []byte

	suffix    string
	fragments int
	table     [sha256.Size]byte
}

// Manifest is a head and the table of fragments that it vouches for.
type Manifest struct {
	Head
	Fragments []Fragment
}

// Fragment is a stretch of the image.
type Fragment struct {
	Offset, Size int64
	SHA256       [sha256.Size]byte
}

// ImageName is the image's file in an update's folder. It keeps the original's
// extension, which some installers read.
func (h Head) ImageName() string { return "image" + h.suffix }

// Fits reports whether the update is for this hardware.
func (h Head) Fits(hardware string) bool {
	return len(h.Hardware) == 0 || slices.Contains(h.Hardware, hardware)
}

// CheckHardware refuses what cannot name a kind of hardware.
func CheckHardware(name string) error {
	if !plain(name) {
		return fmt.Errorf("hardware %.70q: use 1 to 64 letters, digits, dots, dashes or underscores", name)
	}
	return nil
}

func plain(text string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"
	return text != "" && len(text) <= 64 && strings.Trim(text, allowed) == ""
}

func (h Head) checkLimits() error {
	switch {
	case h.Version < 1 || h.Version > maxVersion:
		return fmt.Errorf("version %d is outside 1 to %d", h.Version, uint64(maxVersion))
	case len(h.Hardware) > maxHardware:
		return fmt.Errorf("%d kinds of hardware are over the limit of %d", len(h.Hardware), maxHardware)
	case h.suffix != "" && (h.suffix[0] != '.' || !plain(h.suffix)):
		return fmt.Errorf("%.70q is not a file name's extension", h.suffix)
	}
	for _, name := range h.Hardware {
		if err := CheckHardware(name); err != nil {
			return err
		}
	}
	return nil
}

// Bytes returns the manifest as it is stored and sent.
func (m *Manifest) Bytes() []byte { return appendTable(slices.Clone(m.Raw), m.Fragments) }

func appendTable(b []byte, fragments []Fragment) []byte {
	for _, f := range fragments {
		b = append(binary.BigEndian.AppendUint32(b, uint32(f.Size)), f.SHA256[:]...)
	}
	return b
}

// sign returns the bytes of a manifest with h's description and these fragments.
func (h Head) sign(signer Signer, fragments []Fragment) []byte {
	table := appendTable(nil, fragments)
	sum := sha256.Sum256(table)
	b := binary.BigEndian.AppendUint16([]byte(magic), format)
	b = binary.BigEndian.AppendUint64(b, h.Version)
	b = binary.BigEndian.AppendUint64(b, uint64(h.Size))
	b = binary.BigEndian.AppendUint32(b, uint32(len(fragments)))
	b = append(b, sum[:]...)
	b = append(append(b, byte(len(h.suffix))), h.suffix...)
	b = append(b, byte(len(h.Hardware)))
	for _, name := range h.Hardware {
		b = append(append(b, byte(len(name))), name...)
	}
	b = slices.Concat(b, signer.Public(), ed25519.Sign(signer.Key, b), []byte{byte(len(signer.proofs))})
	return slices.Concat(b, slices.Concat(signer.proofs...), table)
}

// cursor reads fields in turn. Past the end they are zero, and short is set.
type cursor struct {
	rest  []byte
	short bool
}

func (c *cursor) take(n int) (field []byte) {
	if n > len(c.rest) {
		c.rest, c.short = nil, true
		return make([]byte, n)
	}
	field, c.rest = c.rest[:n:n], c.rest[n:]
	return field
}

func (c *cursor) count() int { return int(c.take(1)[0]) }

// ParseHead reads the head that raw starts with, and checks its signatures.
// Whether its key is trusted is for Trust to say.
func ParseHead(raw []byte) (h Head, err error) {
	raw = slices.Clone(raw[:min(len(raw), maxHead)])
	c := cursor{rest: raw}
	if string(c.take(len(magic))) != magic {
		return h, errors.New("the file is not a bcdir manifest")
	}
	if found := binary.BigEndian.Uint16(c.take(2)); found > format {
		return h, fmt.Errorf("%w: the manifest has format %d, and this program knows up to %d", ErrNewer, found, format)
	} else if found == 0 {
		return h, errors.New("the manifest has no format number")
	}
	h.Version = binary.BigEndian.Uint64(c.take(8))
	size, fragments := binary.BigEndian.Uint64(c.take(8)), binary.BigEndian.Uint32(c.take(4))
	h.table, h.suffix = [sha256.Size]byte(c.take(sha256.Size)), string(c.take(c.count()))
	for range c.count() {
		h.Hardware = append(h.Hardware, string(c.take(c.count())))
	}
	body := raw[:len(raw)-len(c.rest)]
	h.Key = c.take(ed25519.PublicKeySize)
	signature, rotations := c.take(ed25519.SignatureSize), c.count()
	proofs := c.take(rotations * proofSize)
	switch {
	case c.short:
		return Head{}, errors.New("the manifest is cut short")
	case !ed25519.Verify(h.Key, body, signature):
		return Head{}, errors.New("the manifest's signature is wrong: it was altered or forged")
	case size < 1 || size > MaxImage || fragments < 1 || fragments > maxFragments || rotations > maxProofs:
		return Head{}, fmt.Errorf("the manifest's %d bytes, %d fragments or %d rotations are outside the format's limits", size, fragments, rotations)
	}
	for proof := range slices.Chunk(proofs, proofSize) {
		r, err := parseProof(proof)
		if err != nil {
			return Head{}, err
		}
		h.Rotations = append(h.Rotations, r)
	}
	id := sha256.Sum256(body)
	h.ID, h.Size, h.fragments, h.Raw = hex.EncodeToString(id[:16]), int64(size), int(fragments), raw[:len(raw)-len(c.rest)]
	return h, h.checkLimits()
}

// Read reads a manifest of size bytes, from a reader that may hold the image after it.
func Read(r io.Reader, size int64) (*Manifest, error) {
	if size < 0 || size > MaxManifest {
		return nil, fmt.Errorf("a manifest has at most %d bytes, and this has %d", MaxManifest, size)
	}
	raw := make([]byte, size)
	if _, err := io.ReadFull(r, raw); err != nil {
		return nil, fmt.Errorf("reading the manifest: %w", err)
	}
	return Parse(raw)
}

// Load reads the manifest in an update's folder.
func Load(dir string) (*Manifest, error) {
	f, err := os.Open(filepath.Join(dir, ManifestName))
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	m, err := Read(f, info.Size())
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.Name(), err)
	}
	return m, nil
}

// Parse reads a whole manifest, and checks it as ParseHead does.
func Parse(raw []byte) (*Manifest, error) {
	h, err := ParseHead(raw)
	if err != nil {
		return nil, err
	}
	table := raw[len(h.Raw):]
	if len(table) != h.fragments*entrySize || sha256.Sum256(table) != h.table {
		return nil, errors.New("the manifest's fragments are not those that were signed: it was altered or cut short")
	}
	m := &Manifest{Head: h, Fragments: make([]Fragment, 0, h.fragments)}
	var offset int64
	for entry := range slices.Chunk(table, entrySize) {
		f := Fragment{offset, int64(binary.BigEndian.Uint32(entry)), [sha256.Size]byte(entry[4:])}
		if f.Size < 1 || f.Size > MaxFragment {
			return nil, fmt.Errorf("the manifest has a fragment of %d bytes, outside 1 to %d", f.Size, MaxFragment)
		}
		m.Fragments, offset = append(m.Fragments, f), offset+f.Size
	}
	if offset != h.Size {
		return nil, fmt.Errorf("the manifest's fragments make %d bytes, and its image has %d", offset, h.Size)
	}
	return m, nil
}
