# shellcheck shell=sh disable=SC1091,SC2154
. /usr/test/checks.sh
. /usr/test/scenes.sh
control() { systemctl "$2" "$1"; }
# booted SLOT VERSION checks what is running, and confirms the slot once its agent answers.
booted() {
	expect "rauc.slot=$1" cat /proc/cmdline
	expect "^$2\$" cat /etc/image-version
	answers
	rauc status mark-good
}
reported() { eventually says "\"peers\".*$1" rsu ota status --json; }

modprobe -a loop squashfs dm-verity
start_peer
case $boots in
1)
	booted A 6
	introduce
	publish 7 7.raucb
	update_is installed
	expect '^BOOT_ORDER=B A$' fw_printenv
	ok "version 7 is published and fetched, and RAUC writes it to slot B for the agent in its sandbox"
	next_boot
	;;
2)
	booted B 7
	has_key=$(bcdir id)
	[ "$has_key" = "$(cat key)" ] || fail "the unit has another key"
	update_is installed
	reported '"installed_version": ?7'
	ok "slot B boots and is confirmed, and the roadside unit hears of it"
	publish 8 8.raucb
	eventually says '"state": ?"installed", *"version": ?8' own_update
	expect '^BOOT_ORDER=A B$' fw_printenv
	ok "version 8, which cannot boot, is written to slot A"
	next_boot
	;;
esac
booted B 7
update_is failed
expect 'rolled back' bcdir ota status
reported '"state": ?"failed"'
expect '^BOOT_A_LEFT=0$' fw_printenv # a second install would have given it an attempt
ok "U-Boot falls back to slot B, and the agent reports the rollback and does not install again"
bcdir ota install
expect '^BOOT_A_LEFT=1$' fw_printenv
ok "ota install tries the same update again when it is asked to"
finish
