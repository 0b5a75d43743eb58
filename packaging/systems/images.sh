# shellcheck shell=sh disable=SC2034,SC2154
# The parts of a guest's disks. test.sh reads this file, and gives each host.sh its functions.

kernel_arguments="console=ttyAMA0 loglevel=3 panic=-1 mitigations=off cryptomgr.notests initcall_blacklist=gpio_keys_init"
kernel_arguments="$kernel_arguments norandmaps init_on_alloc=0 audit=0 lsm=capability patience=${PATIENCE:-180}"
kernel_arguments="$kernel_arguments systemd.show_status=error systemd.default_timeout_start_sec=600"

# unpacked PACKAGE... prints a folder that holds those Debian packages. It is kept for the next run.
unpacked() {
	folder=dist/armv7/systems/$(echo "$*" | cksum | cut -d' ' -f1)
	mkdir -p "${folder%/*}"
	(
		flock 9 # another system may want the same packages
		[ -e "$folder/.done" ] || { packaging/virtual/unpack-debian.sh armv7 "$folder" "$@" >&2 && touch "$folder/.done"; }
	) 9>"$folder.lock" || return
	echo "$folder/root"
}

# disk NUMBER FOLDER SIZE makes /dev/vda for 0, /dev/vdb for 1, and so on.
disk() {
	rm -f "$work/disk$1"
	mke2fs -q -t ext4 -E lazy_itable_init=0 -d "$2" "$work/disk$1" "$3" >/dev/null
}

# add_test [FILE]... adds the guest's script, those files, and the programs of the unit's peer.
add_test() {
	mkdir -p "$root/usr/test"
	cp "$here/checks.sh" "$here/scenes.sh" "$here/$system/guest.sh" dist/armv7/bcdir dist/armv7/bcdir-mqtt "$@" "$root/usr/test"
	(cd "$root" && mkdir -p dev proc sys run tmp root data)

	mkdir -p "$work/early/bin" "$work/early/dev" "$work/early/proc" "$work/early/root"
	cp "$board/bin/busybox" "$work/early/bin"
	cp "$here/early-init" "$work/early/init"
	packaging/virtual/add-modules.sh armv7 "$work/early" virtio_mmio virtio_blk crc32c_generic ext4
	(cd "$work/early" && find . | cpio --quiet -o -H newc) >"$work/initrd"
}

# add_broker adds mosquitto in a root of its own, so that it runs whatever C library the system has.
add_broker() {
	broker=$(unpacked mosquitto mosquitto-clients)
	cp -a "$broker" "$root/usr/test/broker"
	echo root:x:0:0::/:/bin/false >"$root/usr/test/broker/etc/passwd"
}

# systemd_root makes Debian's root. Its packages are only unpacked, so this does what their scripts would.
systemd_root() {
	debian=$(unpacked '?essential' systemd-sysv systemd-container udev dbus kmod iproute2 iw rauc-service libubootenv-tool)
	cp -a "$debian" "$root"
	cp "$root/usr/share/base-passwd/passwd.master" "$root/etc/passwd"
	cp "$root/usr/share/base-passwd/group.master" "$root/etc/group"
	mkdir -p "$root/var/lib/dpkg/info" "$root/var/lib/dpkg/updates" "$root/etc/systemd/system/multi-user.target.wants"
	touch "$root/etc/machine-id" "$root/var/lib/dpkg/status"
	rmdir "$root/var/run"
	ln -s ../run "$root/var/run"

	# Under emulation every process costs, so this leaves out what bcdir has no part in.
	for unit in ldconfig systemd-hwdb-update systemd-journal-catalog-update systemd-logind getty-static modprobe@ kmod-static-nodes \
		systemd-random-seed systemd-sysctl systemd-modules-load systemd-update-utmp systemd-update-utmp-runlevel systemd-user-sessions; do
		ln -s /dev/null "$root/etc/systemd/system/$unit.service"
	done
	find "$root/usr/lib/systemd/system-generators" ! -type d ! -name '*fstab*' -delete
	sed -i 's/^ExecStart=.*udevadm trigger.*/& --subsystem-match=block/' "$root/usr/lib/systemd/system/systemd-udev-trigger.service"
	cp "$here/test.service" "$root/etc/systemd/system"
	ln -s ../test.service "$root/etc/systemd/system/multi-user.target.wants"
}

# archive_root adds BusyBox, the root file system archive, and the first script of either small init system.
archive_root() {
	mkdir -p "$root/bin" "$root/sbin" "$root/usr/sbin" "$root/etc/init.d"
	cp "$board/bin/busybox" "$root/bin"
	cp "$here/$system/inittab" "$root/etc"
	cp "$here/mount-all" "$root/etc/init.d"
	tar -C "$root" -xzf dist/packages/bcdir_*_armv7.tar.gz
}
