# shellcheck shell=sh disable=SC1091,SC2154,SC2211
# The root file system archive, under SysV init or BusyBox init.
. /usr/test/checks.sh
. /usr/test/scenes.sh
control() { /etc/init.d/S9?"$1" "$2"; }

start_peer
if [ "$boots" = 1 ]; then
	introduce
	receives /var/lib/bcdir/inbox first
	ok "the first boot starts the agent, which reloads and receives a file"
	revives bcdir
	connected
	expect bcdir logread
	ok "a killed agent is started again, and logs to syslog"
	bridges
	ok "the bridge forwards, from an mqtt.conf with CRLF, and is started again"
	gain_state
	next_boot
fi
has_state
eventually runs bcdir-mqtt
ok "a reboot stops the agent in good order, and starts both services"
control bcdir-mqtt stop
control bcdir stop
if runs bcdir || runs bcdir-mqtt || control bcdir status; then fail "something runs after stop"; fi
ok "both services stop"
finish
