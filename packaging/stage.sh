#!/bin/sh
# Lays out what is installed on a board, for the named init systems.
# Usage: stage.sh ARCH DIR [systemd] [procd] [busybox]
set -eu
umask 022
binary=dist/$1/bcdir root=$2
shift 2
mkdir -p "$root/usr/bin" "$root/usr/share/doc/bcdir"
cp "$binary" "$root/usr/bin/bcdir"
paths="etc/bcdir usr/share/bcdir"
for init; do
	case $init in
	systemd) paths="$paths etc/systemd usr/lib" ;;
	procd) paths="$paths etc/init.d/bcdir" ;;
	busybox) paths="$paths etc/init.d/S90bcdir" ;;
	esac
done
# shellcheck disable=SC2086
tar -C rootfs -c $paths | tar -C "$root" -x --no-same-owner

# The licence of each module that is in the binary, and of Go.
notice() {
	found=
	for file in "$2"/LICEN[CS]E* "$2"/COPYING* "$2"/NOTICE* "$2"/PATENTS*; do
		[ -f "$file" ] || continue
		found=1
		printf '\n======== %s: %s\n\n' "$1" "${file##*/}"
		cat "$file"
	done
	[ -n "$found" ] || { echo "$1 has no licence file in $2" >&2 && exit 1; }
}
{
	echo "bcdir contains the following software."
	notice Go "$(go env GOROOT)"
	for module in $(go version -m "$binary" | awk '$1 == "dep" { print $2 "@" $3 }'); do
		notice "$module" "$(go list -m -f '{{.Dir}}' "${module%@*}")"
	done
} >"$root/usr/share/doc/bcdir/THIRD-PARTY-NOTICES"
[ ! -f LICENSE ] || cp LICENSE "$root/usr/share/doc/bcdir/copyright"
chmod -R u=rwX,go=rX "$root"
