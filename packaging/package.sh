#!/bin/sh
# Makes one architecture's .deb, .ipk, .apk and root file system archive.
# Usage: NFPM=PROGRAM package.sh ARCH OPENWRT_ARCH VERSION DIR
set -eu
umask 022
mkdir -p "$4"
arch=$1 openwrt=$2 out=$(realpath "$4") nfpm=$(realpath "$(command -v "${NFPM:-nfpm}")")
version=$(echo "${3#v}" | sed 's/-\([a-z]\)/~\1/; s/~g\([0-9a-f]*\)$/.g\1/; s/-/+/g') # v1.0.0-rc1 sorts before 1.0.0
# apk has a grammar of its own, in which v1.0.0-rc.1-3-gabc123 is 1.0.0_rc1_p3~abc123.
apk_version=$(echo "${3#v}" | sed -E 's/-([0-9]+)-g([0-9a-f]+)$/_p\1~\2/; s/-(alpha|beta|pre|rc)\.?/_\1/; s/\+([0-9]+)$/_p\1/')
if ! echo "$apk_version" | grep -Eqx '[0-9]+(\.[0-9]+)*[a-z]?(_(alpha|beta|pre|rc|p)[0-9]*)*(~[0-9a-f]+)?'; then
	apk_version=$(echo "$apk_version" | grep -Eo '^[0-9]+(\.[0-9]+)*') || { echo "VERSION is $3, and must start with a number, as v1.2.3 does" >&2 && exit 2; }
	echo "apk cannot express the version $3, so the .apk has $apk_version" >&2
fi
label=
case $arch in
armv6) debian=armhf label=armv6 ;; # Raspberry Pi OS calls ARMv6 armhf too, so only the file's name differs.
armv7) debian=armhf ;;
mipsle) debian=mipsel ;;
*) debian=$arch ;;
esac
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -R packaging/deb packaging/openwrt "$work"

# archive DIR MEMBER...
archive() {
	dir=$1
	shift
	tar -C "$dir" --format=gnu --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -I 'gzip -n' -c "$@"
}

# package FORMAT ROOT ARCH VERSION FILE packs all that is under ROOT.
package() {
	find "$work" -exec touch -h -d "@$SOURCE_DATE_EPOCH" {} +
	{
		cat packaging/nfpm.yaml
		echo contents:
		find "$work/$2" -type d -empty -printf '- {dst: "/%P", type: dir}\n' \
			-o -path "$work/$2/etc/*" \( -name '*.toml' -o -name '*.conf' \) -printf '- {dst: "/%P", src: "%p", type: config}\n' \
			-o -type f -printf '- {dst: "/%P", src: "%p"}\n'
	} >"$work/nfpm.yaml"
	(cd "$work" && PACKAGE_ARCH=$3 PACKAGE_VERSION=$4 "$nfpm" package --packager "$1" --target "$5" >/dev/null)
}

packaging/stage.sh "$arch" "$work/tar" mqtt systemd busybox sysv
mkdir -p "$work/tar/var/lib/bcdir"
archive "$work/tar" etc usr var >"$out/bcdir_${version}_$arch.tar.gz"

packaging/stage.sh "$arch" "$work/debian" mqtt systemd
package deb debian "$debian" "$version" "$out/bcdir_${version}_${label:-$debian}.deb"

packaging/stage.sh "$arch" "$work/procd" mqtt procd
package apk procd "$openwrt" "$apk_version" "$out/bcdir_${version}_$openwrt.apk"
package ipk procd "$openwrt" "$version" "$work/kibibytes.ipk"

# nfpm gives Installed-Size in KiB. OpenWrt's opkg reads bytes, and would start to install on a flash that is too small.
mkdir "$work/ipk" "$work/control"
tar -C "$work/ipk" -xzf "$work/kibibytes.ipk"
tar -C "$work/control" -xzf "$work/ipk/control.tar.gz"
bytes=$(find "$work/procd" -type f -exec cat {} + | wc -c)
sed -i "s/^Installed-Size:.*/Installed-Size: $bytes/" "$work/control/control"
archive "$work/control" . >"$work/ipk/control.tar.gz"
archive "$work/ipk" ./debian-binary ./data.tar.gz ./control.tar.gz >"$out/bcdir_${version}_$openwrt.ipk"
