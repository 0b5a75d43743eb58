package control

import (
	"bufio"
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/bcdir/bcdir/agent"
)

// counted is a listener that counts its connections.
type counted struct {
	net.Listener
	accepted atomic.Int32
}

func (l *counted) Accept() (net.Conn, error) {
	l.accepted.Add(1)
	return l.Listener.Accept()
}

// realNode is an agent on loopback with its API. Its spool has no folder that it could write to.
type realNode struct {
	*agent.Agent
	Client   Client
	listener *counted
}

func realPair(t *testing.T) (obu, rsu realNode) {
	key := func(seed byte) ed25519.PrivateKey { return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, 32)) }
	start := func(own, other byte, peer agent.Peer) realNode {
		peer.Key = key(other).Public().(ed25519.PublicKey)
		config := agent.Config{Key: key(own), Listen: "127.0.0.1:0", Peers: []agent.Peer{peer}}
		node, err := agent.Start(config)
		path := filepath.Join(t.TempDir(), "s")
		socket, listenErr := Listen(path, "")
		if err := errors.Join(err, listenErr); err != nil {
			t.Fatal(err)
		}
		l := &counted{Listener: socket}
		s := Serve(l, node, config)
		s.spool.dirs = []string{filepath.Join(os.DevNull, "x")}
		t.Cleanup(func() { _ = node.Close(); s.Close() })
		return realNode{node, Client(path), l}
	}
	rsu = start(1, 2, agent.Peer{Name: "obu"})
	return start(2, 1, agent.Peer{Name: "rsu", Address: rsu.Status().Listen}), rsu
}

func TestABodyWithATopicNeverGoesToAFile(t *testing.T) {
	obu, rsu := realPair(t)
	q, content := Request{To: "rsu", Topic: "cam/é &"}, randomBytes(4<<20)
	if r, err := obu.Client.Send(t.Context(), q, nil, 0, nil); !errors.Is(err, agent.ErrNoFollower) || r.Code != "no_follower" {
		t.Errorf("with no follower: %+v, %v", r, err)
	}
	follower, err := rsu.Client.Follow(t.Context(), "cam/+", true)
	if err != nil {
		t.Fatal(err)
	}
	defer follower.Close()
	for _, declared := range []int64{4 << 20, -1} {
		if r, err := obu.Client.Send(t.Context(), q, bytes.NewReader(content), declared, nil); err != nil || r.Topic != q.Topic || r.Name != "" {
			t.Fatalf("declared as %d: %+v, %v", declared, r, err)
		}
		if a, err := follower.Next(); err != nil || a.From != "obu" || a.Topic != q.Topic || !bytes.Equal(a.Body, content) {
			t.Errorf("declared as %d, %d bytes arrived on %q: %v", declared, len(a.Body), a.Topic, err)
		}
	}
	if _, err := obu.Client.Send(t.Context(), q, rand.NewChaCha8([32]byte{}), -1, nil); !errors.Is(err, agent.ErrTooLarge) {
		t.Errorf("an endless body got %v", err)
	}
	_ = rsu.Close()
	if _, err := follower.Next(); !errors.Is(err, agent.ErrClosed) {
		t.Errorf("at shutdown: %v", err)
	}
}

func TestAPublisherKeepsItsConnectionsAndItsOrder(t *testing.T) {
	const batches, batch = 20, 10
	obu, rsu := realPair(t)
	follower, err := rsu.Client.Follow(t.Context(), "#", true)
	if err != nil {
		t.Fatal(err)
	}
	defer follower.Close()
	publisher := NewPublisher(obu.Client)
	defer publisher.Close()
	for first := 0; first < batches*batch; first += batch {
		var waits []func() (Result, error)
		for i := range batch {
			wait, err := publisher.Post(t.Context(), Request{To: "rsu", Topic: "t", Ordered: true, Bridged: true}, []byte(strconv.Itoa(first+i)))
			if err != nil {
				t.Fatal(err)
			}
			waits = append(waits, wait)
		}
		for i, wait := range waits {
			if r, err := wait(); !r.Delivered {
				t.Fatalf("object %d: %v", first+i, err)
			}
			if a, err := follower.Next(); string(a.Body) != strconv.Itoa(first+i) || !a.Bridged {
				t.Fatalf("in place of object %d came %+v, %v", first+i, a, err)
			}
		}
	}
	if n := obu.listener.accepted.Load(); n > 3*batch {
		t.Errorf("%d objects took %d connections", batches*batch, n)
	}
	if _, err := publisher.Post(t.Context(), Request{To: "rsu", Topic: "t"}, make([]byte, 4<<20+1)); !errors.Is(err, agent.ErrTooLarge) {
		t.Errorf("a body over the limit got %v", err)
	}
}

// Whatever the stream holds, each body has the size that its line gives.
func FuzzFollower(f *testing.F) {
	f.Add([]byte(`{"from":"obu","topic":"a","bytes":3}` + "\na\nc" + `{"bytes":-1}` + "\n"))
	f.Fuzz(func(t *testing.T, answer []byte) {
		follower := Follower{stream{ctx: context.Background(), lines: bufio.NewReader(bytes.NewReader(answer))}, true}
		for a, err := follower.Next(); err == nil; a, err = follower.Next() {
			if int64(len(a.Body)) != a.Bytes || !bytes.Contains(answer, a.Body) {
				t.Fatalf("got %+v", a)
			}
		}
	})
}
