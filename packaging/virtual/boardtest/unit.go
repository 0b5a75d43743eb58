//go:build linux

package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"
)

// unit is one agent, seen through its commands and its local API.
type unit struct {
	name, dir, socket string
	sent              int
}

var (
	obu = &unit{name: "obu", dir: "/var/lib/bcdir", socket: "/run/bcdir/agent.sock"}
	rsu = &unit{name: "rsu", dir: "/var/lib/rsu", socket: "/var/lib/rsu/agent.sock"}
)

type status struct {
	Airtime float64
	Policy  struct {
		Rounds int
		Saved  int `json:"saved_rounds"`
	}
	Fleet struct {
		CurrentRSU string `json:"current_rsu"`
	}
	Broadcast struct {
		BytesSent     int `json:"bytes_sent"`
		BytesReceived int `json:"bytes_received"`
	}
	Warnings []string
	Peers    []peerStatus
}

type peerStatus struct {
	Connected bool
	Sending   int
	SINR      *float64 `json:"sinr_db"`
	Context   map[string]float64
}

func (u *unit) command(args ...string) []string {
	return slices.Concat([]string{"bcdir"}, args, []string{"--config", u.dir + "/agent.toml"})
}

func (u *unit) configure(text string) {
	write(u.dir+"/agent.toml", read(u.dir+"/agent.toml")+"\n"+text)
}

func (u *unit) status() status { return ask[status](u, "status") }

// ask waits for the agent to answer. The API is asked directly, because
// starting a process is slow under emulation.
func ask[T status | updateStatus](u *unit, route string) (s T) {
	client := http.Client{Timeout: time.Minute, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", u.socket) },
	}}
	eventually(u.name+" to answer", func() bool {
		answer, err := client.Get("http://bcdir/v1/" + route)
		if err != nil {
			return false
		}
		defer answer.Body.Close()
		return json.NewDecoder(answer.Body).Decode(&s) == nil
	})
	return s
}

func (u *unit) peer() peerStatus { return u.status().Peers[0] }

func (u *unit) awaitWarning(text string) {
	eventually("a warning of "+text, func() bool { return strings.Contains(strings.Join(u.status().Warnings, "\n"), text) })
}

func (u *unit) awaitHealth() {
	eventually(u.name+" to be connected, with no warning", func() bool {
		s := u.status()
		return len(s.Peers) > 0 && s.Peers[0].Connected && len(s.Warnings) == 0
	})
}

// send gets size random bytes to the other unit, and compares what lands.
func (u *unit) send(to *unit, size int) { u.sendAs(to.name, to, size) }

func (u *unit) sendAs(address string, to *unit, size int) {
	u.sent++
	name := fmt.Sprint(u.name, u.sent)
	content := writeRandom("/tmp/"+name, size)
	run(u.command("send", "--to", address, "--deadline", "10m", "/tmp/"+name)...)
	landed := must(os.ReadFile(to.dir + "/inbox/" + u.name + "/" + name))
	require(bytes.Equal(landed, content), "%s arrived changed", name)
}

func writeRandom(path string, size int) []byte {
	content := make([]byte, size)
	must(rand.Read(content))
	write(path, string(content))
	return content
}

// learn sends until there is an outcome that has not been saved.
func (u *unit) learn(to *unit) {
	eventually("an unsaved outcome", func() bool {
		u.send(to, 20_000)
		s := u.status()
		return s.Policy.Rounds > s.Policy.Saved
	})
}
