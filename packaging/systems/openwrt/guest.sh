# shellcheck shell=sh disable=SC1091,SC2154
. /usr/test/checks.sh
. /usr/test/scenes.sh
control() { service "$1" "$2"; }
if [ -x /usr/bin/apk ]; then
	manager=apk
	add() { apk add --allow-untrusted ./bcdir_"$1"_*.apk; }
	remove() { apk del bcdir; }
else
	manager=opkg
	add() { opkg install ./bcdir_"$1"_*.ipk; }
	remove() { opkg remove bcdir; }
fi

ip link set lo up
start_peer
case $boots in
1)
	add 1.0.0~rc1
	! runs bcdir || fail "the package started the agent unasked"
	service bcdir enable
	service bcdir start
	introduce
	receives /srv/bcdir/inbox first
	expect 'bcdir.*ready' /sbin/logread -e bcdir
	ok "$manager installs the package, and procd starts and reloads the agent"
	for _ in 1 2 3 4 5 6 7; do revives bcdir; done
	ok "procd starts a killed agent again, beyond its usual five times"
	bridges
	service bcdir-mqtt enable
	ok "the bridge forwards, from an mqtt.conf with CRLF, and is started again"
	gain_state
	before=$(pid_of bcdir)
	add 1.0.0
	eventually replaced bcdir "$before"
	has_state
	connected
	ok "$manager upgrades the package, and the agent restarts with its config and state"
	next_boot
	;;
2)
	has_state
	eventually runs bcdir-mqtt
	sysupgrade --create-backup /usr/test/sysupgrade.tgz
	ok "a reboot starts both services"
	echo @flash
	next_boot
	;;
esac
[ ! -e /usr/bin/bcdir ] || fail "this is not a new system"
add 1.0.0
service bcdir enable
service bcdir start
has_state
[ -s /etc/bcdir/agent.enrolment ] || fail "the enrolment has gone"
connected
receives /srv/bcdir/inbox second
publish 6 image
eventually says 'older than the installed version, 7' bcdir ota status
expect '"installed_version": ?7' own_update
publish 8 first
eventually says '"installed_version": ?8' own_update
ok "after a sysupgrade the unit has its key, revocations and update history, and takes only a newer update"
remove
eventually not runs bcdir
[ -z "$(find /etc/rc.d -name '*bcdir*')" ] || fail "the service is still enabled"
[ -s /etc/bcdir/agent.key ] || fail "the key has gone"
ok "$manager removes the package, and keeps the key"
finish
