// Package fleet holds what a fleet key signs: the enrolment of a unit, and the
// list of revoked units. Neither has a date, because a board may believe that it
// is 1970. docs/formats.md gives the formats.
package fleet

import (
	"crypto/ed25519"
	"encoding/base32"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/internal/text"
)

const version = 1

// ErrNewer is wrapped by the error for an enrolment that this release is too old to read.
var ErrNewer = errors.New("the enrolment is from a newer release")

// Role is what a unit is enrolled as.
type Role byte

// The roles.
const (
	OBU Role = 1
	RSU Role = 2
)

func (r Role) String() string {
	if r == RSU {
		return "rsu"
	}
	return "obu"
}

// ParseRole reads "obu" or "rsu".
func ParseRole(text string) (Role, error) {
	for _, r := range []Role{OBU, RSU} {
		if strings.EqualFold(text, r.String()) {
			return r, nil
		}
	}
	return 0, fmt.Errorf("the role %q is neither obu nor rsu", text)
}

// CheckName reports why name cannot name a node. A name is also a folder in its peers' inboxes.
func CheckName(name string) error {
	valid := name != "" && len(name) <= 64
	for i, r := range name {
		alphanumeric := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
		valid = valid && (alphanumeric || i > 0 && strings.ContainsRune(".-_", r))
	}
	if !valid {
		return fmt.Errorf("name %.70q: use 1 to 64 letters, digits, dots, dashes or underscores, first a letter or digit", name)
	}
	return nil
}

// Enrolment is a fleet's word that a key belongs to a unit. It is not a secret.
type Enrolment struct {
	Fleet, Key ed25519.PublicKey
	Role       Role
	Name       string
	// Signed is all of the above with its signature, as it goes in a handshake.
	Signed []byte
}

const (
	enrolmentDomain = "bcdir enrolment\x00"
	enrolmentFixed  = 2 + 2*ed25519.PublicKeySize
	textPrefix      = "bcdirunit"
)

var textEncoding = base32.StdEncoding.WithPadding(base32.NoPadding)

// Enrol signs a unit's key.
func Enrol(fleet ed25519.PrivateKey, key ed25519.PublicKey, role Role, name string) (*Enrolment, error) {
	body := slices.Concat([]byte{version, byte(role)}, fleet.Public().(ed25519.PublicKey), key, []byte(name))
	return ReadEnrolment(sign(fleet, enrolmentDomain, body))
}

// ReadEnrolment checks that the fleet which an enrolment names did sign it.
// Whether that is the right fleet is for the caller to check.
func ReadEnrolment(signed []byte) (*Enrolment, error) {
	if len(signed) > 0 && signed[0] > version {
		return nil, fmt.Errorf("%w: its format is version %d, and this release reads version %d; update bcdir on this unit", ErrNewer, signed[0], version)
	}
	if len(signed) < enrolmentFixed+ed25519.SignatureSize {
		return nil, errors.New("the enrolment is cut short")
	}
	signed = slices.Clone(signed)
	e := &Enrolment{Role: Role(signed[1]), Fleet: signed[2:34], Key: signed[34:enrolmentFixed], Signed: signed}
	body, ok := verify(e.Fleet, enrolmentDomain, signed)
	if !ok || signed[0] != version {
		return nil, errors.New("the enrolment's signature is wrong")
	}
	if e.Role != OBU && e.Role != RSU {
		return nil, fmt.Errorf("the enrolment has the unknown role %d", e.Role)
	}
	e.Name = string(body[enrolmentFixed:])
	if err := CheckName(e.Name); err != nil {
		return nil, err
	}
	return e, nil
}

// String writes the enrolment as one word of letters and digits.
func (e *Enrolment) String() string {
	return textPrefix + strings.ToLower(textEncoding.EncodeToString(e.Signed))
}

// ParseEnrolment reads what String wrote, even if a mail program has wrapped it.
func ParseEnrolment(word string) (*Enrolment, error) {
	const fix = "copy all that bcdir fleet enrol printed"
	digits, ok := strings.CutPrefix(strings.ToLower(text.Pasted(word)), textPrefix)
	if !ok {
		return nil, fmt.Errorf("an enrolment starts with %s; %s", textPrefix, fix)
	}
	signed, err := textEncoding.DecodeString(strings.ToUpper(digits))
	if err != nil {
		return nil, fmt.Errorf("the enrolment has a wrong character; %s", fix)
	}
	e, err := ReadEnrolment(signed)
	if err != nil && !errors.Is(err, ErrNewer) {
		return nil, fmt.Errorf("%w; %s", err, fix)
	}
	return e, err
}

// sign appends a signature. The domain keeps one kind of statement from passing for another.
func sign(key ed25519.PrivateKey, domain string, body []byte) []byte {
	return slices.Concat(body, ed25519.Sign(key, slices.Concat([]byte(domain), body)))
}

func verify(key ed25519.PublicKey, domain string, signed []byte) (body []byte, ok bool) {
	body, signature := signed[:len(signed)-ed25519.SignatureSize], signed[len(signed)-ed25519.SignatureSize:]
	return body, ed25519.Verify(key, slices.Concat([]byte(domain), body), signature)
}
