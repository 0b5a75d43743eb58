# shellcheck shell=sh disable=SC2154
# BusyBox init, which runs each /etc/init.d/S??* as Buildroot's does.
archive_root
ln -s ../bin/busybox "$root/sbin/init"
add_test
add_broker
disk 0 "$root" 300M
boot_kernel
boot_kernel
passed
