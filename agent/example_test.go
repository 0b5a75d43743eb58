package agent_test

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent"
)

// A vehicle sends a map tile to a roadside unit, here both in one program.
func Example() {
	rsuPublic, rsuKey, _ := ed25519.GenerateKey(nil)
	obuPublic, obuKey, _ := ed25519.GenerateKey(nil)

	rsu, err := agent.Start(agent.Config{
		Key: rsuKey, Listen: "127.0.0.1:0",
		Peers: []agent.Peer{{Name: "obu", Key: obuPublic}},
	})
	if err != nil {
		log.Fatal(err)
	}
	obu, err := agent.Start(agent.Config{
		Key: obuKey, Listen: "127.0.0.1:0",
		Peers: []agent.Peer{{Name: "rsu", Key: rsuPublic, Address: rsu.Status().Listen}},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer rsu.Close()
	defer obu.Close()

	result, err := obu.Send(context.Background(), agent.Message{
		To: "rsu", Name: "tile-17", Body: strings.NewReader("lane 2 is closed"), Deadline: 10 * time.Second,
	})
	fmt.Println("on time:", result.OnTime, err)

	arrival, err := rsu.Receive(context.Background())
	fmt.Printf("%s sent %s: %q %v\n", arrival.From, arrival.Name, arrival.Data, err)
	// Output:
	// on time: true <nil>
	// obu sent tile-17: "lane 2 is closed" <nil>
}

// A vehicle's camera sends frames to a program on the roadside unit, which wants only the newest.
func ExampleAgent_Follow() {
	rsuPublic, rsuKey, _ := ed25519.GenerateKey(nil)
	obuPublic, obuKey, _ := ed25519.GenerateKey(nil)
	rsu, err := agent.Start(agent.Config{Key: rsuKey, Listen: "127.0.0.1:0", Peers: []agent.Peer{{Name: "obu", Key: obuPublic}}})
	if err != nil {
		log.Fatal(err)
	}
	obu, err := agent.Start(agent.Config{
		Key: obuKey, Listen: "127.0.0.1:0",
		Peers: []agent.Peer{{Name: "rsu", Key: rsuPublic, Address: rsu.Status().Listen}},
	})
	if err != nil {
		log.Fatal(err)
	}
	cameras, err := rsu.Follow("cam/+")
	if err != nil {
		log.Fatal(err)
	}
	defer rsu.Close()
	defer obu.Close()
	defer cameras.Close()

	// Post does not wait, so a slow link never holds the camera up.
	ctx := context.Background()
	for _, picture := range []string{"frame 1", "frame 2", "frame 3"} {
		if _, err := obu.Post(ctx, agent.Message{To: "rsu", Topic: "cam/front", Latest: true, Body: strings.NewReader(picture)}); err != nil {
			fmt.Println(err)
		}
	}

	// The first two frames may be replaced, and neither can come after the third.
	for {
		arrival, err := cameras.Receive(ctx)
		if err != nil || string(arrival.Data) == "frame 3" {
			fmt.Printf("%s sent %q on %s: %v\n", arrival.From, arrival.Data, arrival.Topic, err)
			break
		}
	}
	// Output: obu sent "frame 3" on cam/front: <nil>
}
