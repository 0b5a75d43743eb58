#!/bin/sh
# Installs what `lab crossing` needs on Debian 12. It is harmless to repeat.
set -eu

command -v apt-get >/dev/null || {
	echo "there is no apt-get: install SUMO, g++ and ns-3.37 with its headers, or use a Debian 12 container" >&2
	exit 1
}

missing=
for package in sumo libns3-dev libgsl-dev g++; do
	[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
done

if [ -n "$missing" ]; then
	root=
	[ "$(id -u)" = 0 ] || root=sudo
	$root apt-get update
	# shellcheck disable=SC2086 # one argument for each package
	$root env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $missing
fi

version=$(dpkg-query -W -f '${Version}' libns3-dev)
case $version in
3.37*) echo "SUMO and ns-3 are installed" ;;
*)
	echo "this system has ns-3 $version, and lab crossing needs 3.37: use a Debian 12 container" >&2
	exit 1
	;;
esac
