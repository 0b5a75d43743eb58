//go:build linux

package main

import (
	"fmt"
	"net"
)

// broadcast brings a second vehicle into range for one update.
func (t *test) broadcast() string {
	const version, size = 6, 200_000
	const radio = "wlan1" // the name is free, since the roadside unit's has left this namespace
	hwsim := dial("MAC80211_HWSIM")
	defer hwsim.Close()
	hwsim.post(hwsimNewRadio, number(attrCustomRules, 0)) // the rules of the first two
	eventually("a fourth radio", func() bool { _, err := net.InterfaceByName(radio); return err == nil })
	t.air.second.Store(true)
	defer t.air.second.Store(false)

	second := &unit{name: "second", dir: "/var/lib/second", socket: "/var/lib/second/agent.sock"}
	run("bcdir", "init", "--dir", second.dir, "--name", second.name, "--listen", ":4433")
	second.configure(fmt.Sprintf(radioConfig, radio))
	second.enrol("obu", run(second.command("id")...), radio)
	agent := second.startIn(isolate(radio))
	vehicles, key := []*unit{obu, second}, run("bcdir", "ota", "keygen", "--out", "/tmp/release.key")
	for _, v := range vehicles {
		run(v.command("ota", "trust", "--key", key)...)
		v.awaitHealth()
	}

	image := publish(version, size)
	var heard []int
	for _, v := range vehicles {
		eventually(v.name+" to stage the update", func() bool { return v.hasStaged(version, image) })
		heard = append(heard, v.status().Broadcast.BytesReceived)
	}
	require(min(heard[0], heard[1]) > size/2, "of %d bytes, the vehicles took only %v from multicast", size, heard)
	stop(agent)
	return fmt.Sprintf("for %d KB, %d KB were multicast, and the vehicles took %d and %d KB", size/1000, rsu.status().Broadcast.BytesSent/1000, heard[0]/1000, heard[1]/1000)
}
