# shellcheck shell=sh disable=SC2154
# Debian with two root slots, between which U-Boot chooses and which RAUC writes. The slots share
# /usr and the kernel, so that an update is small enough to cross between emulated processors.
# Disks: 0 is the boot state, 1 and 2 are slots A and B, 3 is /usr, and 4 is the agent's data.
systemd_root
tar -C "$root" -xzf dist/packages/bcdir_*_armv7.tar.gz
packaging/virtual/add-modules.sh armv7 "$root" loop squashfs dm-verity
add_test
cp "$board"/boot/vmlinuz-* "$root/usr/kernel"
cp "$work/initrd" "$root/usr/initrd"
mv "$root/usr" "$work/usr"
mkdir -p "$root/usr" "$root/etc/rauc" "$work/data" "$work/bundle"
ln -s /lib/systemd/system/bcdir.service "$root/etc/systemd/system/multi-user.target.wants"
echo '/dev/vde /var/lib/bcdir ext4 x-systemd.device-timeout=0 0 0' >"$root/etc/fstab"
echo '/dev/vda 0 0x4000' >"$root/etc/fw_env.config"
cp "$here/rauc/system.conf" "$root/etc/rauc"
openssl req -x509 -newkey rsa:2048 -nodes -keyout "$work/key.pem" -out "$root/etc/rauc/cert.pem" -subj /CN=test 2>/dev/null

# What changes in the field is on the data disk, so that it is the same in both slots.
mv "$root/etc/bcdir/agent.toml" "$work/data"
ln -s /var/lib/bcdir/agent.toml "$root/etc/bcdir"
printf '%s\n' '[ota]' 'installer = "rauc"' 'version_file = "/etc/image-version"' 'release_keys = "/var/lib/bcdir/release-keys"' >>"$work/data/agent.toml"

# bundle VERSION FORMAT packs the root as it now is.
bundle() {
	echo "$1" >"$root/etc/image-version"
	disk 2 "$root" 16M
	mv "$work/disk2" "$work/bundle/root.ext4"
	printf '%s\n' '[update]' compatible=virtual-board '[bundle]' "format=$2" '[image.rootfs]' filename=root.ext4 >"$work/bundle/manifest.raucm"
	rauc bundle --cert "$root/etc/rauc/cert.pem" --key "$work/key.pem" "$work/bundle" "$work/usr/test/$1.raucb" >"$work/console" 2>&1 || fail
}
echo 6 >"$root/etc/image-version"
disk 1 "$root" 16M
bundle 7 verity
rm "$root/sbin" # with no /sbin/init, this one cannot boot
bundle 8 plain
truncate -s 16M "$work/disk2"
disk 3 "$work/usr" 400M
disk 4 "$work/data" 64M

printf '%s\n' 'BOOT_ORDER=A B' BOOT_A_LEFT=1 BOOT_B_LEFT=0 | mkenvimage -s 0x4000 -o "$work/disk0" -
{ echo "arguments=$kernel_arguments usr=/dev/vdd" && cat "$here/rauc/u-boot.env"; } | mkenvimage -s 0x40000 -o "$work/flash" -
truncate -s 64M "$work/flash"
loader=$(unpacked u-boot-qemu)/usr/lib/u-boot/qemu_arm/u-boot.bin
for _ in A B broken-A B; do
	boot -bios "$loader" -drive "if=pflash,index=1,format=raw,file=$work/flash"
done
grep -q 'Kernel panic' "$work/console" || fail
passed
