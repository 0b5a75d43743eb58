package outbox_test

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/outbox"
	"github.com/bcdir/bcdir/agent/update"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// A vehicle queues a log while its roadside unit is away. It takes updates by the same node.
func Example() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	dir, err := os.MkdirTemp("", "outbox")
	check(err)
	defer os.RemoveAll(dir)
	rsuPublic, rsuKey, _ := ed25519.GenerateKey(nil)
	obuPublic, obuKey, _ := ed25519.GenerateKey(nil)

	settings := agent.Config{Key: obuKey, Listen: "127.0.0.1:0", Peers: []agent.Peer{{Name: "rsu", Key: rsuPublic}}}
	obu, err := update.Start(settings, update.Config{Dir: filepath.Join(dir, "updates")}) // or agent.Start
	check(err)
	defer obu.Close()
	box, err := outbox.Open(obu.Agent(), settings, outbox.Config{Dir: filepath.Join(dir, "outbox")})
	check(err)
	defer box.Close()
	file, err := box.Queue(ctx, outbox.Message{To: "rsu", Name: "trip.log", Body: strings.NewReader("42 km")})
	check(err)
	fmt.Printf("%s is queued, and its peer is %s\n", file.Name, file.State)

	rsu, err := agent.Start(agent.Config{
		Key: rsuKey, Listen: "127.0.0.1:0", Inbox: filepath.Join(dir, "inbox"),
		Peers: []agent.Peer{{Name: "obu", Key: obuPublic, Address: obu.Agent().Status().Listen}},
	})
	check(err)
	defer rsu.Close()
	arrival, err := rsu.Receive(ctx)
	check(err)
	content, err := os.ReadFile(arrival.Path)
	check(err)
	fmt.Printf("%s from %s: %s\n", arrival.Name, arrival.From, content)
	// Output:
	// trip.log is queued, and its peer is absent
	// trip.log from obu: 42 km
}
