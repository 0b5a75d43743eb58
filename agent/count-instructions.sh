#!/bin/sh
# Counts the ARMv7 instructions that 100 KB takes at both ends and in the emulator, under
# qemu-user and in virtual time. The kernel's are left out. Start-up cancels out between a
# short run and a long one. It needs a C compiler, and a QEMU that takes plugins of version 1.
set -eu
cd "$(dirname "$0")"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
objects=30

cc -shared -fPIC -O2 -x c -o "$work/count.so" - <<'END'
#include <stdint.h>
#include <stdio.h>
size_t qemu_plugin_tb_n_insns(void *);
void qemu_plugin_register_vcpu_tb_exec_cb(void *, void (*)(unsigned, void *), int, void *);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t, void (*)(uint64_t, void *));
void qemu_plugin_register_atexit_cb(uint64_t, void (*)(uint64_t, void *), void *);
int qemu_plugin_version = 1;
static unsigned long total;
static void ran(unsigned cpu, void *n) { __atomic_add_fetch(&total, (size_t)n, __ATOMIC_RELAXED); }
static void translated(uint64_t id, void *block) { qemu_plugin_register_vcpu_tb_exec_cb(block, ran, 0, (void *)qemu_plugin_tb_n_insns(block)); }
static void ended(uint64_t id, void *unused) { fprintf(stderr, "%lu\n", total); }
int qemu_plugin_install(uint64_t id, void *info, int argc, char **argv) {
	qemu_plugin_register_vcpu_tb_trans_cb(id, translated);
	qemu_plugin_register_atexit_cb(id, ended, NULL);
	return 0;
}
END
GOARCH=arm GOARM=7 go test -c -o "$work/test"
count() { qemu-arm -plugin "$work/count.so" "$work/test" -test.cpu 1 -test.run "Counted/$1/$2\$" -counted "$3" 2>&1 >/dev/null; }

for link in clean near; do
	for scheme in bcdir reno; do
		short=$(count $link $scheme 10)
		long=$(count $link $scheme $((10 + objects)))
		echo "$link $scheme $(((long - short) / objects))"
	done
done
