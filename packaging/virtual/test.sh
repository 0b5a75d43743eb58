#!/bin/sh
# Boots the virtual board twice with boardtest on it, and does what that asks for
# on the console: "@power-fail", "@kill KERNEL ARGUMENTS" and at last "@passed".
# Usage: test.sh arm64|armv7
set -eu
board=$1
work=$(mktemp -d)
trap '[ ! -s "$work/pid" ] || kill -9 "$(cat "$work/pid")" 2>/dev/null; rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
export INITRD="$work/initrd" DISK="$work/data.ext4"
cp "dist/$board/image/data.ext4" "$DISK"
echo boardtest | cpio --quiet -D "dist/$board" -o -H newc -R 0:0 | cat "dist/$board/image/initrd" - >"$INITRD"
mkfifo "$work/monitor.in" "$work/monitor.out"
return=$(printf '\r')

# With -icount the board's clock counts 2 ns for each instruction. Otherwise, on a busy host, three
# agents spend all of the emulated processor on their timers, and round trips take seconds.
boot() {
	timeout --foreground 1800 packaging/virtual/boot.sh "$board" -icount shift=1 -serial stdio -monitor "pipe:$work/monitor" -pidfile "$work/pid" </dev/null 2>&1 |
		while IFS= read -r line; do
			line=${line%"$return"}
			echo "$board: $line"
			case $line in
			@power-fail) echo system_powerdown >"$work/monitor.in" ;;
			@kill*) kill -9 "$(cat "$work/pid")" && echo "${line#@kill }" >"$work/killed" ;;
			@passed) touch "$work/passed" ;;
			esac
		done
	rm -f "$work/pid"
}

boot
[ ! -e "$work/killed" ] || { APPEND=$(cat "$work/killed") && export APPEND && boot; }
[ -e "$work/passed" ] || { echo "$board: the board test failed" >&2 && exit 1; }
