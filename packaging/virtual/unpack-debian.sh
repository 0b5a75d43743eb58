#!/bin/sh
# Unpacks the Debian packages that the virtual board is made of, from this
# machine's own apt sources. It installs nothing and needs no root.
# Usage: unpack-debian.sh arm64|armv7 DIR
set -eu
case $1 in
arm64) arch=arm64 flavour=arm64 ;;
armv7) arch=armhf flavour=armmp ;;
*) echo "no virtual board for $1: use arm64 or armv7" >&2 && exit 2 ;;
esac
rm -rf "$2"
mkdir -p "$2/apt/lists/partial" "$2/root"
cd "$2/apt"
: >status
set -- -q -o "APT::Architecture=$arch" -o "APT::Architectures=$arch" -o "APT::Sandbox::User=$(id -un)" \
	-o "Dir::State::Lists=$PWD/lists" -o "Dir::State::Status=$PWD/status" -o "Dir::Cache=$PWD" -o Acquire::Languages=none
apt-get "$@" update >update.log 2>&1 || tail -n 5 update.log >&2 # one source may lack the architecture
kernel=$(apt-cache "$@" depends "linux-image-$flavour" | awk '$1 == "Depends:" { print $2; exit }')
apt-get "$@" -q download "${kernel:?the apt sources have no linux-image-$flavour}" busybox-static wireless-regdb
for deb in *.deb; do
	dpkg-deb -x "$deb" ../root
done
cd ..
rm -rf apt
