//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/bcdir/bcdir/storage"
)

// onNAND makes four partitions: raw, JFFS2, UBIFS, and the roadside unit's.
// In the first, block 2 is bad, and block 5 fails at its second erase.
func onNAND() string {
	run("modprobe", "nandsim", "id_bytes=0x20,0xa1,0x00,0x15", "parts=8,16,48,8", "badblocks=2", "weakblocks=5:1")
	raw := storage.OpenMTD("/dev/mtd0")
	exercise(raw, 24, 23_000)
	exercise(raw, 3, 150_000) // more than an erase block
	bad := read("/sys/class/mtd/mtd0/bad_blocks")
	require(bad == "2", "%s blocks are marked bad, not 2", bad)
	load(storage.OpenMTD("/dev/mtd0"), record(2, 150_000))

	shell("modprobe jffs2; modprobe ubi mtd=2; modprobe ubifs")
	makeVolume()
	for kind, device := range map[string]string{"jffs2": "mtd1", "ubifs": "ubi0_0"} {
		run("mount", "-t", kind, device, "/mnt")
		exercise(storage.Open("/mnt"), 3, 23_000)
		shell("umount /mnt; mount -t " + kind + " " + device + " /mnt")
		load(storage.Open("/mnt"), record(2, 23_000))
		run("umount", "/mnt")
	}
	for _, taken := range []string{"/dev/mtd1", "/dev/mtd2"} {
		err := storage.OpenMTD(taken).Save("r", 1, nil)
		require(err != nil && strings.Contains(err.Error(), "other data"), "%s holds a file system, but saving gave %v", taken, err)
	}
	return "raw, past a bad block and one that wears out; JFFS2; UBIFS"
}

func record(n, size int) []byte { return bytes.Repeat([]byte{byte(n)}, size) }

func exercise(s *storage.Store, saves, size int) {
	check(s.Check())
	for n := range saves {
		check(s.Save("r", 1, record(n, size)))
		load(s, record(n, size))
	}
}

func load(s *storage.Store, want []byte) {
	r := must(s.Load("r", 1))
	require(r.Damage == nil && bytes.Equal(r.Payload, want), "a record came back changed; damage: %v", r.Damage)
}

// makeVolume does the work of ubimkvol.
func makeVolume() {
	const ubiMakeVolume, dynamic = 0x40986f00, 3
	request := must(binary.Append(nil, binary.NativeEndian, struct {
		ID, Alignment int32
		Bytes         int64
		Type, Flags   uint8
		NameLength    int16
		_             [4]byte
		Name          [128]byte
	}{Alignment: 1, Bytes: 2_500_000, Type: dynamic, NameLength: 1, Name: [128]byte{'v'}}))
	control := must(os.Open("/dev/ubi0"))
	defer control.Close()
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, control.Fd(), ubiMakeVolume, uintptr(unsafe.Pointer(&request[0]))); errno != 0 {
		panic(fmt.Sprint("making a UBI volume: ", errno))
	}
}
