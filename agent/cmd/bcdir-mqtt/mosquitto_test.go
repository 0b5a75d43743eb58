package main

import (
	"errors"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/control"
)

const toBroker, toAgent = "is connected to the broker", "is connected to the agent"

// joined is two running agents, each with a running broker and a subscriber to it.
type joined struct {
	obu, rsu      *unit
	car, road     *mosquitto
	inCar, onRoad subscriber
}

func join(t *testing.T, roadConfig ...string) (j joined) {
	needMosquitto(t)
	j.obu, j.rsu = newUnits(t)
	j.rsu.start()
	j.obu.start()
	j.car, j.road = newMosquitto(t).start(), newMosquitto(t, roadConfig...).start()
	j.inCar, j.onRoad = j.car.subscribe(), j.road.subscribe()
	return j
}

func connected(bridges ...*transcript) {
	for _, b := range bridges {
		b.t.Helper()
		b.await(toBroker, 1)
		b.await(toAgent, 1)
	}
}

// settle sends a message each way, after which anything that was looping would have come back.
func (j joined) settle() {
	j.car.publish("", "-t", "v/end", "-n")
	j.onRoad.await("<v/end>", 1)
	j.road.publish("", "-t", "v/end", "-n")
	j.inCar.await("<v/end>", 2)
}

func TestMosquittoBothWaysOnceAndInOrder(t *testing.T) {
	j := join(t)
	j.car.publish("", "-t", "v/stored", "-r", "-m", "old")
	filters := []string{"--forward", "v/#", "--forward", "v/+", "--forward", "+/up", "--accept", "#", "--accept", "v/#", "--retain", "v/state"}
	a := startBridge(t, j.obu, j.car.url(), append(filters, "--to", "rsu")...)
	b := startBridge(t, j.rsu, j.road.url(), append(filters, "--to", "@all")...)
	connected(a, b)
	a.await(toAgent, 2)
	b.await(toAgent, 2)

	binary := make([]byte, 100_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(binary)
	up, down := j.car.count("v/up", "1", 0, 500), j.road.count("v/down", "0", 0, 500)
	j.car.publish("", "-t", "v/same", "-q", "2", "-m", "x", "--repeat", "3")
	j.car.publish("", "-t", "v/empty", "-n")
	j.car.publish(strings.Repeat("x", 5<<20), "-t", "v/huge", "-q", "1", "-s")
	j.car.publish(string(binary), "-t", "v/é &%", "-s")
	j.car.publish("", "-t", "v/state", "-r", "-m", "on")
	j.car.publish("", "-t", "private/down", "-m", "x")
	_, err := control.Client(j.obu.socket()).Send(t.Context(), control.Request{To: "rsu", Topic: "v/unbridged"}, nil, 0, nil)
	check(t, err)
	compare := func() {
		for _, s := range []subscriber{j.inCar, j.onRoad} {
			s.expect("v/up", up...)
			s.expect("v/down", down...)
			s.expect("v/same", "x", "x", "x")
			s.expect("v/empty", "")
			s.expect("v/é &%", string(binary))
			s.expect("v/state", "on")
		}
	}
	compare()
	j.settle()
	compare()
	for _, absent := range []string{"v/stored", "v/huge", "private/down", "v/unbridged"} {
		j.onRoad.expect(absent)
	}
	a.await("the limit is 4MiB", 1)
	j.road.subscribe().await("<v/state> 6f6e 1\n", 1)
}

func TestMosquittoConnectionsThatBreakLoseAndDoubleNothing(t *testing.T) {
	j := join(t)
	j.car.publish("", "-t", "v/stored", "-r", "-m", "old")
	a := startBridge(t, j.obu, cutter(t, j.car.address, 3001), "--to", "rsu", "--forward", "v/#")
	b := startBridge(t, j.rsu, cutter(t, j.road.address, 1001), "--to", "obu", "--forward", "v/#")
	connected(a, b)
	var one, two []string
	for i := 0; i < 300; i += 100 {
		one, two = append(one, j.car.count("v/1", "1", i, i+100)...), append(two, j.car.count("v/2", "2", i, i+100)...)
		j.onRoad.expect("v/1", one...)
		j.onRoad.expect("v/2", two...)
	}
	a.await(toBroker, 3)
	b.await(toBroker, 3)
	j.onRoad.expect("v/stored")
	j.inCar.expect("v/1", one...)
}

func TestMosquittoEveryPartMayComeLateOrRestart(t *testing.T) {
	needMosquitto(t)
	obu, rsu := newUnits(t)
	car, road := newMosquitto(t), newMosquitto(t)
	a := startBridge(t, obu, car.url(), "--to", "rsu", "--forward", "v/#")
	a.await("no connection to the broker", 1)
	car.start()
	a.await(toBroker, 1)
	want := car.count("v/n", "1", 0, 100)
	a.await("messages wait", 1)
	rsu.start()
	obu.start()
	sub := road.start().subscribe()
	b := startBridge(t, rsu, road.url())
	sub.expect("v/n", want...)
	// Nothing is under way once this returns. The manual says what a restart can do to a message that is.
	confirm := func(want error) {
		_, err := control.Client(obu.socket()).Send(t.Context(), control.Request{To: "rsu", Topic: "v/n", Ordered: true}, nil, 0, nil)
		if !errors.Is(err, want) {
			t.Fatalf("a send gave %v, and should give %v", err, want)
		}
		for end := time.Now().Add(patience); time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
			status, err := control.Client(obu.socket()).Status(t.Context())
			if check(t, err); status.Peers[0].Sending == 0 {
				return
			}
		}
		t.Fatal("the vehicle's agent never finished sending")
	}
	for _, restart := range [][2]func(){
		{func() { obu.stop() }, obu.start},
		{func() { rsu.stop(); rsu.start(); b.await(toAgent, 2) }, func() {}},
		{func() { b.stop() }, func() {
			confirm(agent.ErrNoFollower)
			confirm(agent.ErrNoFollower)
			b = startBridge(t, rsu, road.url())
		}},
		{func() { car.stop(); car.start(); a.await(toBroker, 2) }, func() {}},
	} {
		confirm(nil)
		restart[0]()
		want = append(want, car.count("v/n", "1", len(want), len(want)+100)...)
		restart[1]()
		sub.expect("v/n", want...)
	}
}

func TestMosquittoMessagesWaitForThePeersBroker(t *testing.T) {
	j := join(t)
	j.onRoad.stop()
	j.road.stop()
	a := startBridge(t, j.obu, j.car.url(), "--to", "rsu", "--forward", "v/#", "--deadline", "20s")
	b := startBridge(t, j.rsu, j.road.url(), "--retain", "#")
	connected(a)
	j.car.count("v/n", "1", 0, 10)
	b.await(toAgent, 1)
	j.road.start().subscribe().await("<v/n> 39 ", 1)
}

func TestMosquittoAMessageThatTheBrokerRefusesHoldsUpNoOther(t *testing.T) {
	acl := filepath.Join(t.TempDir(), "acl")
	write(t, acl, "topic readwrite v/#\n")
	j := join(t, "acl_file "+acl, "max_packet_size 1000", "max_qos 1")
	a, b := startBridge(t, j.obu, j.car.url(), "--to", "rsu", "--forward", "#"), startBridge(t, j.rsu, j.road.url())
	connected(a, b)
	j.car.publish("", "-t", "forbidden", "-n")
	b.await("not authorized", 1)
	// Mosquitto hangs up on a topic of over 200 levels, so it must come from something other than a broker.
	_, err := control.Client(j.obu.socket()).Send(t.Context(), control.Request{To: "rsu", Topic: "v" + strings.Repeat("/", 250), Bridged: true}, nil, 0, nil)
	check(t, err)
	b.await("may not have reached the broker", 1)
	j.car.publish(strings.Repeat("x", 1000), "-t", "v/n", "-q", "1", "-s")
	j.onRoad.expect("v/n", j.car.count("v/n", "1", 0, 10)...)
	b.stop()
	b.await("the broker's limit is 1000", 1)
}

func TestMosquittoWithTLSAndAPassword(t *testing.T) {
	needMosquitto(t)
	serverCert, serverKey := certify(t, "broker")
	clientCert, clientKey := certify(t, "unit")
	users, secret, address := filepath.Join(t.TempDir(), "users"), filepath.Join(t.TempDir(), "secret"), freeAddress(t)
	check(t, exec.Command("mosquitto_passwd", "-c", "-b", users, "unit", "hunter2").Run())
	j := join(t, listener(address), "certfile "+serverCert, "keyfile "+serverKey, "cafile "+clientCert, "require_certificate true", "password_file "+users)
	start := func(scheme string, args ...[]string) *transcript {
		b := startBridge(t, j.rsu, scheme+address, slices.Concat(args...)...)
		t.Cleanup(func() {
			if strings.Contains(b.String(), "hunter") {
				t.Error("the log shows the password")
			}
		})
		return b
	}
	login, ca, cert := []string{"MQTT_PASSWORD=hunter2", "--username", "unit"}, []string{"--ca", serverCert}, []string{"--cert", clientCert, "--key", clientKey}
	for want, b := range map[string]*transcript{
		"unknown authority": start("tls://", login, cert), "certificate": start("tls://", login, ca),
		"needs tls://": start("tcp://", login), toBroker: start("tls://", login, ca, cert),
	} {
		b.await(want, 1)
		b.stop()
	}
	write(t, secret, "hunter1\n")
	b := start("tls://", ca, cert, []string{"--username", "unit", "--password-file", secret})
	b.await("check --username and the password", 1)
	write(t, secret, "hunter2\r\n")
	connected(b, startBridge(t, j.obu, j.car.url(), "--to", "rsu", "--forward", "#"))
	j.onRoad.expect("v/n", j.car.count("v/n", "0", 0, 10)...)
}
