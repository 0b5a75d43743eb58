package emu

import (
	"net"
	"strconv"
	"strings"
	"testing"
	"time"
)

func echoServer(t *testing.T) string {
	server := must(net.ListenPacket("udp", "127.0.0.1:0"))
	t.Cleanup(func() { server.Close() })
	go func() {
		buf := make([]byte, 2000)
		for {
			n, from, err := server.ReadFrom(buf)
			if err != nil {
				return
			}
			_, _ = server.WriteTo(buf[:n], from)
		}
	}()
	return server.LocalAddr().String()
}

func dial(t *testing.T, r *Relay) net.Conn {
	c := must(net.Dial("udp", r.Addr().String()))
	t.Cleanup(func() { c.Close() })
	_ = c.SetDeadline(time.Now().Add(time.Minute))
	return c
}

func expectEcho(t *testing.T, c net.Conn, text string) {
	t.Helper()
	must(c.Write([]byte(text)))
	buf := make([]byte, 2000)
	if n, err := c.Read(buf); err != nil || string(buf[:n]) != text {
		t.Fatalf("sent %q, got %q, error %v", text, buf[:n], err)
	}
}

func TestRelayCrossesTheLink(t *testing.T) {
	l := must(New(lossless()))
	defer l.Close() // must end the relay too
	c := dial(t, must(l.Relay("127.0.0.1:0", echoServer(t))))
	start := time.Now()
	must(c.Write(make([]byte, 1900)))
	expectEcho(t, c, "tile")
	if took := time.Since(start); took < 20*ms {
		t.Errorf("the echo took %v, less than the RTT", took)
	}
	if up, down := l.Stats(Vehicle), l.Stats(Roadside); up.Packets != 2 || up.Oversize != 1 || down.Bytes != 4 {
		t.Errorf("%d packets up, %d oversize, %d bytes down", up.Packets, up.Oversize, down.Bytes)
	}
}

func TestRelayForgetsTheQuietestClient(t *testing.T) {
	l := must(New(Profile{Phases: []Phase{{Rate: maxRate}}}))
	defer l.Close()
	r := must(l.Relay("127.0.0.1:0", echoServer(t)))
	endpoints := func() (open int, ever uint64) {
		l.mu.Lock()
		defer l.mu.Unlock()
		return len(l.conns), l.attached
	}
	busy := dial(t, r)
	const others = maxClients + 10
	for i := range others {
		expectEcho(t, busy, "busy")
		expectEcho(t, dial(t, r), strconv.Itoa(i))
	}
	if open, ever := endpoints(); open != 2*maxClients || ever != 2*(others+1) {
		t.Errorf("%d endpoints open, %d ever", open, ever)
	}
	r.Close()
	if open, _ := endpoints(); open != 0 {
		t.Errorf("%d endpoints after Close", open)
	}
}

func TestRelayRefusesBadAddresses(t *testing.T) {
	l := must(New(lossless()))
	defer l.Close()
	own := echoServer(t)
	for _, c := range []struct{ listen, target, want string }{
		{"127.0.0.1", own, "listen"},
		{"", own, "not loopback"},
		{"127.0.0.1:0", "127.0.0.1:0", "target"},
		{own, own, "target"},
		{own, echoServer(t), "in use"},
	} {
		if _, err := l.Relay(c.listen, c.target); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("Relay(%q, %q): error %v", c.listen, c.target, err)
		}
	}
}
