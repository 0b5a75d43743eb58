# shellcheck shell=sh disable=SC2154
# Debian's build of SysV init, with BusyBox for everything else, as in a small Yocto image.
sysvinit=$(unpacked sysvinit-core)
mkdir -p "$root/usr/lib" "$root/sbin"
cp -a "$sysvinit"/usr/lib/ld-* "$sysvinit"/usr/lib/arm-linux-gnueabihf "$root/usr/lib"
ln -s usr/lib "$root/lib"
for program in init halt reboot shutdown runlevel; do cp -a "$sysvinit/sbin/$program" "$root/sbin"; done
archive_root
cp "$here/sysv/rc" "$root/etc/init.d"
add_test
add_broker
disk 0 "$root" 300M
boot_kernel
boot_kernel
passed
