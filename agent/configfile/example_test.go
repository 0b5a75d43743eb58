package configfile_test

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/configfile"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// setUp writes a config and a key, as "bcdir init" would.
func setUp(dir string) (path string) {
	_, key, _ := ed25519.GenerateKey(nil)
	der, err := x509.MarshalPKCS8PrivateKey(key)
	check(err)
	check(os.WriteFile(filepath.Join(dir, "agent.key"), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600))
	path = filepath.Join(dir, "agent.toml")
	check(os.WriteFile(path, []byte(`
name = "obu-7"
listen = "127.0.0.1:0"

[ota]
hardware = "obu-a"
`), 0o644))
	return path
}

func ExampleLoad() {
	dir, err := os.MkdirTemp("", "configfile")
	check(err)
	defer os.RemoveAll(dir)

	settings, warnings, err := configfile.Load(setUp(dir))
	check(err)
	for _, warning := range warnings {
		fmt.Println(warning)
	}
	node, err := agent.Start(settings)
	check(err)
	defer node.Close()
	fmt.Println(node.Status().Name, "is running")
	// Output:
	// these keys have no effect here, since only bcdir run acts on them: ota.hardware
	// obu-7 is running
}
