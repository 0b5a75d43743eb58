package fleet

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func key(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

func public(seed byte) ed25519.PublicKey { return key(seed).Public().(ed25519.PublicKey) }

func sampleEnrolment() *Enrolment { return must(Enrol(key(1), public(2), RSU, "north-1")) }

func sampleList() *Revocations {
	return must(must(new(Revocations).With(key(1), public(2))).With(key(1), public(3)))
}

func TestGoldenFiles(t *testing.T) {
	text := string(must(os.ReadFile("testdata/v1.enrolment")))
	e := must(ParseEnrolment(text))
	if e.Name != "north-1" || e.Role != RSU || !e.Key.Equal(public(2)) || !e.Fleet.Equal(public(1)) || sampleEnrolment().String()+"\n" != text {
		t.Errorf("got %+v", e)
	}
	signed := must(os.ReadFile("testdata/v1.revocations"))
	list := must(ReadRevocations(signed, public(1)))
	if list.Number != 2 || !list.Has(public(2)) || !list.Has(public(3)) || list.Has(public(4)) || !bytes.Equal(signed, sampleList().Signed) {
		t.Errorf("got %+v", list)
	}
}

func TestAnEnrolmentSurvivesBeingPasted(t *testing.T) {
	text := sampleEnrolment().String()
	if e, err := ParseEnrolment(" " + strings.ToUpper(text[:72]) + "\r\n" + text[72:] + "\n"); err != nil || e.String() != text {
		t.Errorf("got %v", err)
	}
}

func TestEveryAlterationIsRefused(t *testing.T) {
	for name, read := range map[string]func([]byte) error{
		"enrolment": func(b []byte) error { _, err := ReadEnrolment(b); return err },
		"list":      func(b []byte) error { _, err := ReadRevocations(b, public(1)); return err },
	} {
		good := map[string][]byte{"enrolment": sampleEnrolment().Signed, "list": sampleList().Signed}[name]
		for i := range good {
			altered := bytes.Clone(good)
			if altered[i] ^= 1; read(altered) == nil || read(good[:i]) == nil {
				t.Errorf("%s: byte %d can be changed or cut", name, i)
			}
		}
	}
}

func TestAuthority(t *testing.T) {
	o := Authority{t.TempDir(), key(1)}
	first := must(o.Enrol(public(2), OBU, "car"))
	if again := must(o.Enrol(public(2), OBU, "car")); again.String() != first.String() {
		t.Error("enrolling again gave another enrolment")
	}
	refused := func(words string, err error) {
		t.Helper()
		if !errors.Is(err, ErrRequest) || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v; want %q", err, words)
		}
	}
	enrol := func(seed byte, role Role, name string) error { _, err := o.Enrol(public(seed), role, name); return err }
	refused("revoke it first", enrol(3, OBU, "car"))
	refused("enrolled as the obu car", enrol(2, RSU, "car"))
	refused("letters", enrol(3, OBU, "../car"))
	_, err := o.Revoke("bus")
	refused("no unit", err)
	if once, twice := must(o.Revoke("car")), must(o.Revoke("car")); once.Number != 1 || twice.Number != 1 {
		t.Error("revoking once should give list 1, and again no other")
	}
	refused("revoked", enrol(2, OBU, "car"))
	must(o.Enrol(public(3), OBU, "car"))
	if units, list, err := o.Read(); err != nil || len(units) != 1 || units[0].Revoked || !list.Has(public(2)) {
		t.Errorf("got %+v, %v", units, err)
	}
}

func TestAnAuthorityWithANewerFileChangesNothing(t *testing.T) {
	newer := func(signed []byte) []byte { return append([]byte{version + 1}, signed[1:]...) }
	for name, content := range map[string]string{
		"revocations":         string(newer(sampleList().Signed)),
		"units/car.enrolment": (&Enrolment{Signed: newer(sampleEnrolment().Signed)}).String(),
	} {
		o := Authority{t.TempDir(), key(1)}
		must(o.Enrol(public(4), OBU, "car"))
		path := filepath.Join(o.Dir, name)
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		_, enrolling := o.Enrol(public(4), OBU, "car")
		_, revoking := o.Revoke("car")
		for _, err := range []error{enrolling, revoking} {
			if err == nil || !strings.Contains(err.Error(), "version") || string(must(os.ReadFile(path))) != content {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
}

// Nothing but what the fleet signed may be read as its word.
func FuzzSigned(f *testing.F) {
	enrolment, list := sampleEnrolment(), sampleList()
	f.Add(enrolment.Signed)
	f.Add([]byte(enrolment.String()))
	f.Add(list.Signed)
	f.Fuzz(func(t *testing.T, b []byte) {
		binary, _ := ReadEnrolment(b)
		text, _ := ParseEnrolment(string(b))
		for _, e := range []*Enrolment{binary, text} {
			if e != nil && e.Fleet.Equal(public(1)) && !bytes.Equal(e.Signed, enrolment.Signed) {
				t.Fatalf("forged %+v", e)
			}
		}
		if _, err := ReadRevocations(b, public(1)); err == nil && !bytes.Equal(b, list.Signed) {
			t.Fatalf("forged %x", b)
		}
	})
}
