#!/bin/sh
# Installs a .deb in a scratch folder, runs its demo, and removes it. Needs root.
set -eu
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
mkdir -p "$root/var/lib/dpkg"
in_root() { dpkg --root="$root" --log=/dev/null --force-script-chrootless "$@"; }
in_root --install "$1"
if command -v systemd-analyze >/dev/null; then
	grep '^bcdir:' "$root/etc/passwd"
	for unit in bcdir.service bcdir-mqtt.service; do
		sed "s|/usr/bin/bcdir|$root&|" "$root/usr/lib/systemd/system/$unit" >"$root/$unit"
		if systemd-analyze verify "$root/$unit" 2>&1 | grep bcdir; then exit 1; fi
	done
fi
"$root/usr/bin/bcdir-mqtt" --version
"$root/usr/bin/bcdir" demo
in_root --purge bcdir
[ ! -e "$root/usr/bin/bcdir" ]
