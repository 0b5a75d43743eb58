package update_test

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/update"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func Example() {
	dir, err := os.MkdirTemp("", "update")
	check(err)
	defer os.RemoveAll(dir)
	releasePublic, releaseKey, _ := ed25519.GenerateKey(nil)
	check(update.Pack(filepath.Join(dir, "packed"), releaseKey, 7, strings.NewReader("the image"), "obu-a"))

	rsuPublic, rsuKey, _ := ed25519.GenerateKey(nil)
	obuPublic, obuKey, _ := ed25519.GenerateKey(nil)
	rsu, err := update.Start(
		agent.Config{Key: rsuKey, Listen: "127.0.0.1:0", Peers: []agent.Peer{{Name: "obu", Key: obuPublic}}},
		update.Config{Dir: filepath.Join(dir, "rsu")})
	check(err)
	defer rsu.Close()
	check(rsu.Publish(context.Background(), filepath.Join(dir, "packed")))

	obu, err := update.Start(
		agent.Config{Key: obuKey, Listen: "127.0.0.1:0", Peers: []agent.Peer{{Name: "rsu", Key: rsuPublic, Address: rsu.Agent().Status().Listen}}},
		update.Config{Dir: filepath.Join(dir, "obu"), Keys: []ed25519.PublicKey{releasePublic}, Hardware: "obu-a", Version: 6})
	check(err)
	defer obu.Close()
	for start := time.Now(); obu.Status().State != "staged" && time.Since(start) < time.Minute; {
		time.Sleep(10 * time.Millisecond)
	}
	image, err := os.ReadFile(obu.Status().Path)
	check(err)
	fmt.Printf("version %d: %s\n", obu.Status().Version, image)
	// Output: version 7: the image
}
