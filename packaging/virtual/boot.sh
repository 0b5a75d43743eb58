#!/bin/sh
# Boots the virtual board, with its console on this terminal. Ctrl-A X ends it.
# Usage: boot.sh arm64|armv7 [QEMU OPTION]...
# INITRD and DISK replace the image's own files, and APPEND adds kernel arguments.
set -eu
case ${1:-} in
arm64) qemu="qemu-system-aarch64 -M virt -cpu cortex-a53" ;;
armv7) qemu="qemu-system-arm -M virt,highmem=off -cpu cortex-a15" ;;
*) echo "usage: $0 arm64|armv7 [QEMU OPTION]..." >&2 && exit 2 ;;
esac
image=dist/$1/image
shift
# Without gpio_keys, line 3 of the GPIO chip is free to act as the power-fail input.
exec $qemu -m 512 -nic none -nographic -no-reboot -kernel "$image/kernel" -initrd "${INITRD:-$image/initrd}" \
	-drive "if=none,id=data,format=raw,file=${DISK:-$image/data.ext4}" -device virtio-blk-device,drive=data \
	-append "console=ttyAMA0 loglevel=3 panic=-1 mitigations=off cryptomgr.notests initcall_blacklist=gpio_keys_init ${APPEND:-}" "$@"
