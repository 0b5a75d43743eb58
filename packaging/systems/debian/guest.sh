# shellcheck shell=sh disable=SC1091,SC2154
. /usr/test/checks.sh
. /usr/test/scenes.sh
control() { systemctl "$2" "$1"; }
log() { journalctl --namespace=bcdir --no-pager; }
# with SETTING... restarts the agent with only those settings in its environment.
with() {
	mkdir -p /etc/systemd/system/bcdir.service.d
	printf '%s\n' '[Service]' "Environment=$*" >/etc/systemd/system/bcdir.service.d/test.conf
	systemctl daemon-reload
	systemctl restart bcdir
}

upgrade() {
	first=old.deb
	if [ ! -e $first ]; then
		echo "SKIPPED the upgrade from the last release, which this checkout's history lacks"
		first=new.deb
	fi
	dpkg -i $first
	! runs bcdir || fail "the package started the agent unasked"
	systemctl enable --now bcdir
	introduce
	receives /var/lib/bcdir/inbox first
	gain_state
	before=$(pid_of bcdir)
	cp /etc/bcdir/agent.toml config
	dpkg -i new.deb </dev/null # dpkg would stop to ask if the package's agent.toml had changed
	replaced bcdir "$before" || fail "the upgrade did not restart the agent"
	cmp /usr/bin/bcdir bcdir
	cmp /etc/bcdir/agent.toml config
	cmp /var/lib/bcdir/inbox/rsu/first first
	has_state
	connected
	ok "$first installs, starts and reloads, and new.deb takes over with all of its state"
}

supervision() {
	before=$(pid_of bcdir)
	systemctl reload bcdir
	eventually says "\[$before\].*reloaded" log
	expect '^Uid:.[1-9]' cat "/proc/$before/status"
	bridges
	ok "the agent reloads, and the bridge forwards from an mqtt.conf with CRLF"
	[ "$(pid_of bcdir)" = "$before" ] || fail "systemd ended an agent that was well"
	kill -STOP "$before"
	eventually replaced bcdir "$before"
	expect 'Watchdog timeout' journalctl -u bcdir
	ok "systemd's watchdog replaces an agent that has hung"
}

devices() {
	modprobe virtio_input
	led=$(basename /sys/class/leds/*::capslock)
	sed "s/green:status/$led/" /usr/share/bcdir/examples/60-bcdir.rules >/etc/udev/rules.d/60-bcdir.rules
	udevadm control --reload
	modprobe softdog soft_noboot=1
	modprobe nandsim id_bytes=0x20,0xa2,0x00,0x15 parts=16,16,16,16
	udevadm trigger --action=add --subsystem-match=gpio --subsystem-match=leds --settle
	with BCDIR_BOARD_WATCHDOG=/dev/watchdog BCDIR_BOARD_RADIO_POWER=gpiochip0:4 "BCDIR_BOARD_LINK_LED=led:$led" BCDIR_STATE_MTD=/dev/mtd3
	connected
	eventually says '^1$' cat "/sys/class/leds/$led/brightness"
	eventually says '^active$' cat /sys/class/watchdog/watchdog0/state
	eventually says 'bcdir.*out hi' cat /sys/kernel/debug/gpio
	bcdir fleet load fleet/revocations
	grep -q bcdir /dev/mtd3ro || fail "the list is not on the raw flash"
	expect '"ok"' bcdir doctor --json
	ok "the udev rules give the agent a GPIO line, an LED, raw flash and /dev/watchdog"
}

trial() {
	with BCDIR_TRIAL_TO=rsu BCDIR_TRIAL_COUNT=2 BCDIR_TRIAL_SIZE=2KB BCDIR_TRIAL_DEADLINE=2s
	eventually says '"reason":"done"' cat /var/lib/bcdir/state/trials/trial-0001.jsonl
	ok "a trial from the config writes to its default folder"
}

move_to_data() {
	install -d -o bcdir -g bcdir /var/inbox
	with BCDIR_INBOX=/var/inbox
	eventually says ReadWritePaths bcdir status
	ok "a folder outside the sandbox gets advice"
	echo '/dev/vdb /data ext4 noauto 0 0' >>/etc/fstab
	mount /data
	systemctl stop bcdir
	install -d -o bcdir -g bcdir /data/bcdir
	mv /var/lib/bcdir/state /var/lib/bcdir/inbox /data/bcdir
	sed -i 's,/var/lib/bcdir/\(state\|inbox\),/data/bcdir/\1,' /etc/bcdir/agent.toml
	with
	has_state
	receives /data/bcdir/inbox second
	ok "the state and the inbox work under /data"
}

late_data() {
	connected
	before=$(pid_of bcdir)
	eventually says 'not mounted' bcdir status
	! rsu send --to obu first || fail "a file was accepted with nowhere to put it"
	[ -z "$(ls -A /data)" ] || fail "the agent wrote to the bare mount point"
	mount /data
	eventually says '"ok"' bcdir doctor --json
	has_state
	receives /data/bcdir/inbox third
	[ "$(pid_of bcdir)" = "$before" ] || fail "the agent was restarted"
	ok "after a reboot the agent waits for a /data that mounts late, and then has its state"
}

removal() {
	dpkg --purge bcdir
	if runs bcdir || runs bcdir-mqtt; then fail "a service outlived its package"; fi
	[ -z "$(find /usr/bin /usr/lib/systemd /etc/systemd/system/*.wants /etc/bcdir/agent.toml -name 'bcdir*' -o -name agent.toml 2>/dev/null)" ] || fail "files are left"
	[ -s /var/lib/bcdir/agent.key ] || fail "the key has gone"
	ok "removal stops both services, and keeps the key"
}

start_peer
if [ "$boots" = 1 ]; then
	upgrade
	supervision
	devices
	trial
	move_to_data
	systemctl enable bcdir-mqtt
	next_boot
fi
eventually runs bcdir-mqtt
late_data
removal
finish
