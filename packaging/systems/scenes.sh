# shellcheck shell=sh disable=SC2154
# What every system is put through. The installed agent is a vehicle. Its peer, rsu, is a
# plain process on loopback. A guest.sh defines "control SERVICE ACTION" for its init system.

rsu() { ./bcdir "$@" --config rsu/agent.toml; }
configure() { printf '%s\n' "$@" >>/etc/bcdir/agent.toml; }
answers() { eventually says '"listen"' bcdir status --json; }
connected() { eventually says '"connected": ?true' bcdir status --json; }
update_is() { eventually says "\"state\": ?\"$1\"" own_update; }
own_update() { bcdir ota status --json | tr -d '\n' | sed 's/"peers".*//'; }

start_peer() {
	[ -d rsu ] || ./bcdir init --dir rsu --name rsu --listen 127.0.0.1:4434 >/dev/null
	rsu run >rsu.log 2>&1 &
	eventually says '"listen"' rsu status --json
}

# introduce writes the peer into the config from a copy, so that only the init system's reload tells the agent.
introduce() {
	answers
	before=$(pid_of bcdir)
	[ -e key ] || rsu peer add --name obu --key "$(bcdir id | tee key)" >/dev/null
	configure '[[peer]]' 'name = "rsu"' "key = \"$(rsu id)\"" 'address = "127.0.0.1:4434"'
	control bcdir reload
	connected
	[ "$(pid_of bcdir)" = "$before" ] || fail "the reload restarted the agent"
}

# receives INBOX NAME sends a file to the vehicle, and compares what lands.
receives() {
	head -c 50000 /dev/urandom >"$2"
	expect . rsu send --to obu "$2"
	cmp "$2" "$1/rsu/$2"
}

# revives PROGRAM kills it, and waits for the init system to start it again.
revives() {
	killed=$(pid_of "$1")
	kill -9 "$killed"
	eventually replaced "$1" "$killed"
}

# publish VERSION FILE offers an update from the peer, and has the vehicle trust its key.
publish() {
	[ -e release.key ] || bcdir ota trust --key "$(./bcdir ota keygen --out release.key)" >/dev/null
	./bcdir ota pack --key release.key --version "$1" --out "update-$1" "$2" >/dev/null
	rsu ota publish "update-$1" >/dev/null
}

# gain_state gives the vehicle an enrolment, a revocation list, an installed update and something learned.
gain_state() {
	./bcdir fleet init --dir fleet >/dev/null
	./bcdir init --dir stolen --name stolen --listen :0 >/dev/null
	./bcdir fleet enrol --dir fleet --name stolen --role obu --key "$(./bcdir id --config stolen/agent.toml)" >/dev/null
	./bcdir fleet revoke --dir fleet stolen >/dev/null
	bcdir fleet join "$(./bcdir fleet enrol --dir fleet --name obu --role obu --key "$(cat key)")" >/dev/null
	configure '[ota]' 'command = "/bin/true {image}"'
	before=$(pid_of bcdir)
	control bcdir restart
	eventually replaced bcdir "$before"
	connected
	bcdir fleet load fleet/revocations >/dev/null
	head -c 100000 /dev/urandom >image
	publish 7 image
	update_is installed
	rsu ota withdraw 7 >/dev/null # from now on only the vehicle's own history knows of it
	expect . bcdir send --to rsu --deadline 1m image
}

has_state() {
	answers
	[ "$(bcdir id)" = "$(cat key)" ] || fail "the unit has another key"
	expect '"revocations": ?1' bcdir status --json
	expect '"rounds": ?[1-9]' bcdir status --json
	eventually says '"installed_version": ?7' own_update
	eventually says '"ok"' bcdir doctor --json
}

in_broker() { chroot broker "$@"; }
forwarded() { in_broker mosquitto_pub -h 127.0.0.1 -t car/speed -m 88 && grep -q 88 heard.log; }

# bridges starts the bridge's service from a file that was saved on Windows, and passes a message through it.
bridges() {
	control bcdir-mqtt start || true
	! runs bcdir-mqtt || fail "the bridge started with no mqtt.conf"
	for port in 1883 1884; do
		printf '%s\n' "listener $port 127.0.0.1" 'allow_anonymous true' 'user root' >broker/$port.conf
		in_broker mosquitto -c /$port.conf >$port.log 2>&1 &
		eventually grep -qs running $port.log
	done
	./bcdir-mqtt --config rsu/agent.toml --broker tcp://127.0.0.1:1884 >bridge.log 2>&1 &
	in_broker mosquitto_sub -h 127.0.0.1 -p 1884 -t '#' >heard.log &
	printf '\357\273\277' >/etc/bcdir/mqtt.conf
	sed "s/^#OPTIONS/OPTIONS/; s/@rsu/rsu/; s/500ms/30s/; s/\$/$(printf '\r')/" /usr/share/bcdir/examples/mqtt.conf >>/etc/bcdir/mqtt.conf
	control bcdir-mqtt start
	eventually forwarded
	revives bcdir-mqtt
}
