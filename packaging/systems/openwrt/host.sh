# shellcheck shell=sh disable=SC2154
# OpenWrt is not in Debian, so OPENWRT_ROOTFS must name its root file system archives for ARMv7, with
# spaces between them. Each is tested with the package manager that it has, on Debian's kernel.
if [ -z "${OPENWRT_ROOTFS:-}" ]; then
	echo "openwrt: SKIPPED procd, opkg, apk and sysupgrade. To test them, set OPENWRT_ROOTFS: see docs/boards.md."
	exit
fi

# flash ARCHIVE starts a new root, which runs the test at the end of each boot.
flash() {
	rm -rf "$root" "$work/packages"
	mkdir "$root"
	tar -C "$root" -xf "$1"
	echo 'sh /usr/test/guest.sh >/dev/console 2>&1 &' >"$root/etc/rc.local"
}

for archive in $OPENWRT_ROOTFS; do
	flash "$archive"
	processor=$(sed -n "s/^DISTRIB_ARCH='\(.*\)'/\1/p" "$root/etc/openwrt_release")
	for version in v1.0.0-rc1 v1.0.0; do
		packaging/package.sh armv7 "$processor" $version "$work/packages"
	done
	add_test "$work"/packages/*.?pk
	add_broker
	disk 0 "$root" 400M
	boot_kernel
	boot_kernel
	grep -q '^@flash' "$work/console" || fail

	# The new system gets only the test's own files, and what sysupgrade saved, which its first boot unpacks.
	flash "$archive"
	e2fsck -p "$work/disk0" >/dev/null || [ $? = 1 ] # it replays the journal
	debugfs -R "rdump /usr/test $root/usr" "$work/disk0" 2>/dev/null
	mv "$root/usr/test/sysupgrade.tgz" "$root"
	disk 0 "$root" 400M
	boot_kernel
	passed
done
