#!/bin/sh
# Copies modules of a virtual board's kernel into ROOT, with those that they need and the regulatory database.
# Usage: add-modules.sh arm64|armv7 ROOT MODULE...
set -eu
PATH=$PATH:/usr/sbin:/sbin
debian=dist/$1/debian/root root=$2
shift 2
mkdir -p "$root/lib/firmware"
for name in regulatory.db regulatory.db.p7s; do
	cp "$(find "$debian" -name "$name-debian")" "$root/lib/firmware/$name"
done

release=$(basename "$debian"/lib/modules/*)
modules=lib/modules/$release
needed=$(modprobe -C /dev/null -d "$debian" -S "$release" --show-depends -a "$@")
echo "$needed" | sed -n 's|^insmod .*/lib/\(modules/[^ ]*\).*|\1|p' | sort -u | tar -C "$debian/lib" -c -T - | tar -C "$root/lib" -x
cp "$debian/$modules"/modules.builtin* "$debian/$modules/modules.order" "$root/$modules"
depmod -b "$root" "$release"
