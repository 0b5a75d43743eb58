package config

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
)

func testPeer(n byte) agent.Peer {
	return agent.Peer{Name: fmt.Sprint("peer-", n), Key: bytes.Repeat([]byte{n}, ed25519.PublicKeySize), Address: "192.0.2.1:4433"}
}

func TestKeyFormatsAreFixed(t *testing.T) {
	const golden = "testdata/rfc8032-test1.pem"
	key := must(readKey(golden))
	if seed := hex.EncodeToString(key.Seed()); seed != "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60" {
		t.Errorf("read seed %s", seed)
	}
	if text := pubkey.Format(key.Public().(ed25519.PublicKey)); text != ownKey {
		t.Errorf("the public key is written as %s", text)
	}
	path := filepath.Join(t.TempDir(), "key")
	if err := writeKey(path, key); err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(must(os.ReadFile(path)), must(os.ReadFile(golden))) || must(os.Stat(path)).Mode() != 0o600 {
		t.Error("the key file's content or mode has changed")
	}
}

func TestANewerKeyOrEnrolmentIsRefusedAndKept(t *testing.T) {
	dir := t.TempDir()
	c := must(Load(must(Init(dir, "car", ":1")).Config, nil))
	key := must(readKey(c.KeyFile))
	e := must(fleet.Enrol(key, key.Public().(ed25519.PublicKey), fleet.OBU, "car"))
	newer := fleet.Enrolment{Signed: append([]byte{2}, e.Signed[1:]...)}
	for _, file := range []struct{ path, text, words string }{
		{c.EnrolmentFile(), newer.String(), "newer release"},
		{c.KeyFile, "-----BEGIN PRIVATE KEY-----\nMAMCAQI=\n-----END PRIVATE KEY-----\n", "not an Ed25519"}, // PKCS #8 with version 2
	} {
		if err := os.WriteFile(file.path, []byte(file.text), 0o600); err != nil {
			t.Fatal(err)
		}
		_, _ = Init(dir, "car", ":1")
		_, _ = c.CreateKey()
		_, loading := c.WithKey()
		for _, err := range []error{loading, c.Join(e)} {
			if err == nil || !strings.Contains(err.Error(), file.words) || string(must(os.ReadFile(file.path))) != file.text {
				t.Errorf("%s: %v", file.path, err)
			}
		}
	}
}

func TestInitWritesOnlyWhatIsMissing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "node")
	if _, err := Init(dir, "a", "4433"); err == nil || !missing(dir) {
		t.Fatalf("a bad address gave %v, and the folder is missing: %v", err, missing(dir))
	}
	first := must(Init(dir, `a "quoted" \ name`, ":1"))
	if name := must(Load(first.Config, nil)).Node.Name; name != `a "quoted" \ name` {
		t.Errorf("the name came back as %s", name)
	}
	if _, err := Init(dir, "b", ":2"); err == nil {
		t.Error("a second init succeeded")
	}
	os.Remove(first.Config)
	if s := must(Init(dir, "b", ":2")); s.Key != first.Key || s.WroteKey || !s.WroteConfig {
		t.Errorf("with only a key: %+v", s)
	}
	os.Remove(filepath.Join(dir, "agent.key"))
	if s := must(Init(dir, "c", ":3")); s.Key == first.Key || s.WroteConfig || must(Load(s.Config, nil)).Node.Name != "b" {
		t.Errorf("with only a config: %+v", s)
	}
}

func TestAddPeerKeepsEveryByteOfTheFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "agent.toml")
	for form, raw := range savedForms(fullText()) {
		if err := os.WriteFile(path, raw, 0o600); err != nil {
			t.Fatal(err)
		}
		if !must(AddPeer(path, nil, testPeer(1))) || must(AddPeer(path, nil, testPeer(1))) {
			t.Errorf("%s: the peer was not added exactly once", form)
		}
		peers := must(Load(path, nil)).Node.Peers
		if !bytes.HasPrefix(must(os.ReadFile(path)), raw) || len(peers) != 2 || peers[1].Address != testPeer(1).Address {
			t.Errorf("%s: the file now has peers %v", form, peers)
		}
	}
}

func TestAddPeerWritesNothingInvalid(t *testing.T) {
	s := must(Init(t.TempDir(), "a", ":1"))
	must(AddPeer(s.Config, nil, testPeer(1)))
	before := must(os.ReadFile(s.Config))
	for want, p := range map[string]agent.Peer{
		"same key as this node": {Name: "b", Key: must(pubkey.Parse(s.Key))},
		"same key as peer":      {Name: "b", Key: testPeer(1).Key},
		"another key":           {Name: "peer-1", Key: testPeer(2).Key},
		"peer name":             {Name: "../b", Key: testPeer(2).Key},
		"control character":     {Name: "b\"\nlisten = 1", Key: testPeer(2).Key},
		"HOST:PORT":             {Name: "b", Key: testPeer(2).Key, Address: "host"},
	} {
		if _, err := AddPeer(s.Config, nil, p); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if !bytes.Equal(must(os.ReadFile(s.Config)), before) {
		t.Error("the file changed")
	}
}

func TestPeersAddedAtOnceAreAllKept(t *testing.T) {
	s := must(Init(t.TempDir(), "a", ":1"))
	var group sync.WaitGroup
	for n := range byte(8) {
		group.Go(func() { must(AddPeer(s.Config, nil, testPeer(n+1))) })
	}
	group.Wait()
	if peers := must(Load(s.Config, nil)).Node.Peers; len(peers) != 8 {
		t.Errorf("%d peers are left", len(peers))
	}
}
