#!/bin/sh
# Unpacks Debian packages into DIR/root, from this machine's own apt sources. It
# installs nothing, and runs none of the packages' scripts.
# Usage: unpack-debian.sh arm64|armv7 DIR [PACKAGE]...
# Named packages come with what they depend on. With none, it unpacks the kernel,
# BusyBox and the regulatory database, which need nothing else.
set -eu
case $1 in
arm64) arch=arm64 flavour=arm64 ;;
armv7) arch=armhf flavour=armmp ;;
*) echo "no virtual board for $1: use arm64 or armv7" >&2 && exit 2 ;;
esac
rm -rf "$2"
mkdir -p "$2/apt/lists/partial" "$2/apt/archives/partial" "$2/root"
cd "$2/apt"
shift 2
: >status
apt() {
	program=apt-$1 && shift
	"$program" -q -o "APT::Architecture=$arch" -o "APT::Architectures=$arch" -o "APT::Sandbox::User=$(id -un)" \
		-o "Dir::State::Lists=$PWD/lists" -o "Dir::State::Status=$PWD/status" -o "Dir::State::extended_states=$PWD/states" \
		-o "Dir::Cache=$PWD" -o Dir::Cache::Archives=archives -o Acquire::Languages=none "$@"
}
apt get update >update.log 2>&1 || tail -n 5 update.log >&2 # one source may lack the architecture
if [ $# -gt 0 ]; then
	apt get -q --download-only --no-install-recommends install "$@" >/dev/null
	mv archives/*.deb .
else
	kernel=$(apt cache depends "linux-image-$flavour" | awk '$1 == "Depends:" { print $2; exit }')
	apt get -q download "${kernel:?the apt sources have no linux-image-$flavour}" busybox-static wireless-regdb
fi
for folder in bin sbin lib; do
	mkdir -p "../root/usr/$folder"
	ln -s "usr/$folder" "../root/$folder"
done
for deb in *.deb; do
	dpkg-deb --fsys-tarfile "$deb" | tar -C ../root -x --keep-directory-symlink --exclude=./usr/share/doc --exclude=./usr/share/locale --exclude=./usr/share/man
done
cd ..
rm -rf apt
[ $# -gt 0 ] || PATH=$PATH:/usr/sbin:/sbin depmod -b root "$(basename root/lib/modules/*)"
