#!/bin/sh
# Lays out what is installed on a board, for the named init systems. With mqtt, that includes the bridge.
# Usage: stage.sh ARCH DIR [mqtt] [systemd] [procd] [busybox [sysv]]
set -eu
umask 022
built=dist/$1 root=$2
shift 2
mkdir -p "$root/usr/bin" "$root/usr/share/doc/bcdir"
programs=bcdir paths="etc/bcdir usr/share/bcdir" omit='--exclude=*mqtt*'
for part; do
	case $part in
	mqtt) programs="$programs bcdir-mqtt" omit= ;;
	systemd) paths="$paths etc/systemd usr/lib" ;;
	procd) paths="$paths etc/init.d/bcdir etc/init.d/bcdir-mqtt lib/upgrade" ;;
	busybox) paths="$paths etc/init.d/S90bcdir etc/init.d/S91bcdir-mqtt" ;;
	esac
done
for program in $programs; do
	cp "$built/$program" "$root/usr/bin"
done
# shellcheck disable=SC2086
tar -C rootfs ${omit:+"$omit"} -c $paths | tar -C "$root" -x --no-same-owner

case " $* " in
*" procd "*) # OpenWrt keeps /var in RAM, and has no /run.
	sed -i 's|/var/lib/bcdir/agent.key|/etc/bcdir/agent.key|; s|/var/lib/bcdir|/srv/bcdir|; s|"/run/|"/var/run/|' \
		"$root/etc/bcdir/agent.toml" "$root/usr/share/bcdir/examples/"*.toml
	mkdir -p "$root/srv/bcdir"
	;;
*" sysv "*) # SysV init runs only what is linked from a runlevel's folder. The bridge stops before the agent.
	for script in "$root"/etc/init.d/S9*; do
		name=${script##*/}
		number=$(echo "$name" | cut -c2-3)
		for level in 0 1 2 3 4 5 6; do
			link=$name
			case $level in [016]) link=$(printf K%02d $((100 - number)))${name#S??} ;; esac
			mkdir -p "$root/etc/rc$level.d"
			ln -s "../init.d/$name" "$root/etc/rc$level.d/$link"
		done
	done
	;;
esac

# The licence of each module that is in a program, and of Go.
notice() {
	found=
	for file in "$2"/LICEN[CS]E* "$2"/COPYING* "$2"/NOTICE* "$2"/PATENTS* "$2"/edl-v10; do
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
	for module in $(for program in $programs; do go version -m "$built/$program"; done | awk '$1 == "dep" && !seen[$2]++ { print $2 "@" $3 }'); do
		notice "$module" "$(go list -m -f '{{.Dir}}' "${module%@*}")"
	done
} >"$root/usr/share/doc/bcdir/THIRD-PARTY-NOTICES"
[ ! -f LICENSE ] || cp LICENSE "$root/usr/share/doc/bcdir/copyright"
chmod -R u=rwX,go=rX "$root"
