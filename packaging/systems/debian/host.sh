# shellcheck shell=sh disable=SC2154
# Debian with systemd. The second disk is /data, and the keyboard is there for its LEDs.
release=$(tail -n 1 compat/releases)
old=dist/armv7/systems/$release
if [ ! -e "$old/dist/packages/SHA256SUMS" ] && git archive -o "$work/release.tar" "$release"; then
	mkdir -p "$old"
	tar -C "$old" -xf "$work/release.tar"
	time=$(git log -1 --format=%ct "$release")
	MAKEFLAGS='' make -s -C "$old" -f cross-compile.mk packages ARCHS=armv7 SOURCE_DATE_EPOCH="$time" VERSION="v0.0.0+$time" >/dev/null
fi

systemd_root
packaging/virtual/add-modules.sh armv7 "$root" softdog nandsim virtio_input
add_test
add_broker
cp dist/packages/bcdir_*_armhf.deb "$root/usr/test/new.deb"
[ ! -d "$old" ] || cp "$old"/dist/packages/bcdir_*_armhf.deb "$root/usr/test/old.deb"
mkdir "$work/empty"
disk 0 "$root" 600M
disk 1 "$work/empty" 64M
boot_kernel -global virtio-mmio.force-legacy=false -device virtio-keyboard-device
boot_kernel
passed
