#!/bin/sh
# Checks what can be checked of dist/packages without booting a system. It needs qemu-user.
# Usage: test-packages.sh ARCH...
set -eu
fail() { echo "$*" >&2 && exit 1; }

for ipk in dist/packages/*.ipk; do
	stated=$(tar -xzOf "$ipk" ./control.tar.gz | tar -xzO ./control | sed -n 's/^Installed-Size: //p')
	bytes=$(tar -xzOf "$ipk" ./data.tar.gz | tar -xzO | wc -c)
	[ "$stated" = "$bytes" ] || fail "$ipk holds $bytes bytes, and its Installed-Size is '$stated'"
	# An .apk is gzip streams end to end, of which the first holds the description.
	tar -xzOf "${ipk%.ipk}.apk" --warning=no-unknown-keyword .PKGINFO | grep -qx "size = $bytes" || fail "${ipk%.ipk}.apk does not hold what the .ipk does"
done

for arch; do
	case $arch in
	armv6) emulator="qemu-arm -cpu arm1176" ;;
	mips | riscv64) emulator=qemu-$arch ;;
	mipsle) emulator=qemu-mipsel ;;
	*) continue ;; # the virtual boards run the others
	esac
	$emulator "dist/$arch/bcdir-mqtt" --version
	$emulator "dist/$arch/bcdir" demo
done
