# shellcheck shell=sh disable=SC1091,SC2029,SC2317
# This system is the vehicle, and stands in for the workstation. The roadside unit is a
# second Debian with its own systemd and radio, in a container.
. /usr/test/checks.sh

modprobe mac80211_hwsim radios=2 regtest=5 # that regulatory test allows 5855 to 5925 MHz
mount /dev/vdb /data
systemd-nspawn --directory /data --boot --private-network --register=no --keep-unit --console=passive >container.log 2>&1 &
eventually grep -qs . "/proc/$!/task/$!/children"
parent=$!
in_container() { nsenter --all --target "$(cut -d' ' -f1 "/proc/$parent/task/$parent/children")" "$@"; }
eventually says 'running' in_container systemctl is-system-running
iw phy phy1 set netns "$(cut -d' ' -f1 "/proc/$parent/task/$parent/children")"
in_container ip link set wlan1 name wlan0

# These three stand in for the workstation's programs. The host has already run the same make command.
make() { [ "$*" = "-f cross-compile.mk packages" ]; }
scp() { ssh "${2%%:*}" "cat >${2#*:}" <"$1"; }
ssh() {
	host=$1 && shift
	case $host in
	root@192.0.2.1) in_container sh -c "$*" ;;
	root@192.0.2.2) sh -c "$*" ;;
	*) fail "the guide names a third host, $host" ;;
	esac
}

. ./guide.sh
expect '^hello$' in_container cat /var/lib/bcdir/inbox/obu/hello.txt
expect 'type outside context of a BSS' iw dev wlan0 info
ok "the guide's commands take two new systems to a first transfer over OCB"
finish
