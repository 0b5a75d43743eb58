#!/bin/sh
# Makes one architecture's .deb, .ipk and root file system archive.
# Usage: package.sh ARCH OPENWRT_ARCH VERSION DIR
set -eu
umask 022
arch=$1 openwrt=$2 out=$4
version=$(echo "${3#v}" | sed 's/-\([a-z]\)/~\1/; s/~g\([0-9a-f]*\)$/.g\1/; s/-/+/g') # v1.0.0-rc1 sorts before 1.0.0
debian=$arch
[ "$arch" != armv7 ] || debian=armhf
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"

# archive DIR MEMBER...
archive() {
	dir=$1
	shift
	tar -C "$dir" --format=gnu --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -I 'gzip -n' -c "$@"
}

# control FORMAT ARCH ROOT DIR writes a package's description and scripts to DIR.
control() {
	conffiles=$(cd "$3" && find etc -type f -name '*.toml' -o -type f -name '*.conf' | sort | sed 's|^|/|')
	mkdir -p "$4"
	echo "$conffiles" >"$4/conffiles"
	install -m 755 packaging/"$1"/* "$4"
	cat >"$4/control" <<-END
		Package: bcdir
		Version: $version
		Architecture: $2
		Maintainer: The bcdir project
		Section: net
		Priority: optional
		Description: gets objects across a lossy vehicle radio link before their deadline
	END
}

packaging/stage.sh "$arch" "$work/tar" mqtt systemd busybox
mkdir -p "$work/tar/var/lib/bcdir"
archive "$work/tar" etc usr var >"$out/bcdir_${version}_$arch.tar.gz"

packaging/stage.sh "$arch" "$work/deb" mqtt systemd
control deb "$debian" "$work/deb" "$work/deb/DEBIAN"
find "$work/deb" -exec touch -d "@$SOURCE_DATE_EPOCH" {} +
dpkg-deb --root-owner-group -Zgzip --build "$work/deb" "$out/bcdir_${version}_$debian.deb" >/dev/null

# OpenWrt keeps /var in RAM, and has no /run.
packaging/stage.sh "$arch" "$work/data" mqtt procd
sed -i 's|/var/lib/bcdir/agent.key|/etc/bcdir/agent.key|; s|/var/lib/bcdir|/srv/bcdir|; s|"/run/|"/var/run/|' \
	"$work/data/etc/bcdir/agent.toml" "$work/data/usr/share/bcdir/examples/"*.toml
mkdir -p "$work/data/srv/bcdir" "$work/data/lib/upgrade/keep.d" "$work/ipk"
echo /etc/bcdir/ >"$work/data/lib/upgrade/keep.d/bcdir"
control ipk "$openwrt" "$work/data" "$work/control"
echo 2.0 >"$work/ipk/debian-binary"
archive "$work/data" . >"$work/ipk/data.tar.gz"
archive "$work/control" . >"$work/ipk/control.tar.gz"
archive "$work/ipk" ./debian-binary ./data.tar.gz ./control.tar.gz >"$out/bcdir_${version}_$openwrt.ipk"
