#!/bin/sh
# Makes dist/ARCH/image: Debian's kernel, a read-only root with BusyBox and bcdir,
# and an empty data disk.
# Usage: image.sh arm64|armv7
set -eu
PATH=$PATH:/usr/sbin:/sbin
debian=dist/$1/debian/root image=dist/$1/image
root=$image/root
rm -rf "$image"
packaging/stage.sh "$1" "$root" busybox
cp -R packaging/virtual/overlay/. "$root"
(cd "$root" && mkdir -p bin sbin usr/sbin dev proc sys run tmp mnt var/lib && ln -s ../run var/run && ln -s bin/busybox init)

# The config is on the data disk, so that it can change while the root cannot.
mkdir -p "$image/data/bcdir"
mv "$root/etc/bcdir/agent.toml" "$image/data/bcdir"
ln -s /var/lib/bcdir/agent.toml "$root/etc/bcdir/agent.toml"
mke2fs -q -t ext4 -d "$image/data" "$image/data.ext4" 64M >/dev/null

cp "$(find "$debian" -type f -path '*/bin/busybox')" "$root/bin"
cp "$debian"/boot/vmlinuz-* "$image/kernel"
wanted="virtio_mmio virtio_blk ext4 crc32c_generic mac80211_hwsim softdog"
[ "$1" != armv7 ] || wanted="$wanted nandsim jffs2 ubifs lzo deflate zstd"
# shellcheck disable=SC2086
packaging/virtual/add-modules.sh "$1" "$root" $wanted

(cd "$root" && find . | sort | cpio --quiet -o -H newc -R 0:0) >"$image/initrd"
rm -rf "$root" "$image/data"
