# shellcheck shell=sh
# What every guest.sh starts with. A command that fails ends the test. The checks wait
# for states and never for a time, so a busy host only makes them slower.
set -eu
export PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/root
cd /usr/test
boots=$(($(cat boots 2>/dev/null || echo 0) + 1))
echo $boots >boots

patience=$(sed 's/.* patience=\([0-9]*\).*/\1/' /proc/cmdline)
now() { cut -d. -f1 /proc/uptime; }
since=$(now)

explain() {
	set +e
	bcdir doctor
	if [ -d /run/systemd/system ]; then journalctl --namespace='*' -n 60 --no-pager; else "$(which logread)" | tail -n 40; fi
	tail -n 10 ./*.log
	echo "$failure"
	echo @failed
	sync
	reboot -f
}
failure='a command failed'
trap explain EXIT
fail() { failure="FAIL: $*" && exit 1; }

# ok WHAT reports the checks since the last report.
ok() {
	echo "ok $(($(now) - since))s $*"
	since=$(now)
}

# finish ends the test, and next_boot goes on with it after an orderly reboot.
finish() { trap - EXIT && echo @passed && sync && reboot -f; }
next_boot() { trap - EXIT && /sbin/reboot && exit; }

# says PATTERN COMMAND... reports whether the command succeeds and prints a line that matches.
says() {
	pattern=$1 && shift
	said=$("$@" 2>&1) && echo "$said" | grep -Eq -- "$pattern"
}
expect() { says "$@" || fail "wanted '$*', and got: $said"; }

# eventually COMMAND... repeats the command until it succeeds.
eventually() {
	limit=$(($(now) + patience)) said=
	until "$@"; do
		[ "$(now)" -lt $limit ] || fail "gave up waiting for '$*', which said: $said"
		sleep 1
	done
}
not() { ! "$@"; }

# pid_of PROGRAM prints the processes that run the installed PROGRAM, even if its file has been replaced.
pid_of() { find /proc/[0-9]*/exe -maxdepth 0 -exec ls -l {} + 2>/dev/null | sed -En "s|.* /proc/([0-9]+)/exe -> /usr/bin/$1( .deleted.)?\$|\1|p"; }
runs() { [ -n "$(pid_of "$1")" ]; }
# replaced PROGRAM PID reports whether the program runs, and no longer as that process.
replaced() { runs "$1" && [ ! -e "/proc/$2" ]; }
