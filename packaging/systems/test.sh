#!/bin/sh
# Boots one system on an emulated ARMv7 board, and uses its package from dist/packages there. It needs root.
# Usage: test.sh SYSTEM
# SYSTEM/host.sh makes the disks and boots them. SYSTEM/guest.sh runs on the board at each boot, and
# ends the test by printing "@passed" or "@failed". VERBOSE=1 shows the whole console, and PATIENCE
# is the seconds for which the guest waits for any one thing.
# shellcheck disable=SC1091,SC2034,SC2154
set -eu
PATH=$PATH:/usr/sbin:/sbin
system=${1:-} here=packaging/systems
[ -f "$here/$system/host.sh" ] || { echo "usage: $0 guide|debian|rauc|sysv|busybox|openwrt" >&2 && exit 2; }
[ "$(id -u)" = 0 ] || { echo "$0 needs root, to give the guest's files their owners" >&2 && exit 1; }
board=dist/armv7/debian/root work=$(mktemp -d) began=$(date +%s)
root=$work/root
trap '[ ! -s "$work/pid" ] || kill "$(cat "$work/pid")" 2>/dev/null; rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
umask 022
. $here/images.sh

# boot [QEMU OPTION]... runs the board until it reboots or powers off.
boot() {
	drives='' slot=0
	for image in "$work"/disk?; do
		drives="$drives -drive if=none,id=d$slot,format=raw,cache=unsafe,file=$image -device virtio-blk-device,drive=d$slot,bus=virtio-mmio-bus.$slot"
		slot=$((slot + 1))
	done
	# shellcheck disable=SC2086
	timeout --foreground 1200 qemu-system-arm -M virt,highmem=off -cpu cortex-a15 -m 768 -nic none -display none -serial stdio -no-reboot \
		-pidfile "$work/pid" $drives "$@" </dev/null 2>&1 | tee -a "$work/console" |
		sed -un "s/\r//g; ${VERBOSE:+p; d;} s/^\(ok [0-9]\|SKIPPED\)/$system: &/p"
	! grep -q '^@failed' "$work/console" || fail
}

# boot_kernel [QEMU OPTION]... boots the first disk, with no boot loader.
boot_kernel() { boot -kernel "$board"/boot/vmlinuz-* -initrd "$work/initrd" -append "$kernel_arguments root=/dev/vda" "$@"; }

fail() {
	tail -n 150 "$work/console"
	echo "$system: the test failed" >&2
	exit 1
}

# passed requires that the guest has said so, and forgets it.
passed() {
	grep -q '^@passed' "$work/console" || fail
	rm "$work/console"
}

# shellcheck disable=SC1090
. "$here/$system/host.sh"
echo "$system: took $(($(date +%s) - began)) s"
