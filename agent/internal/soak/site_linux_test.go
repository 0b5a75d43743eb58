package soak

import (
	"cmp"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/internal/disk"
)

// site is the network of a drive with real processes. Each roadside unit has a bridge for its
// radio's range, and a vehicle drives by moving its port. The modems share one more bridge.
type site struct {
	t *testing.T
	// These are the programs of today and of the last release.
	today, release string
}

// newSite needs namespaces of its own for mounts and the network.
func newSite(t *testing.T, release string) *site {
	s := &site{t: t, today: filepath.Join(t.TempDir(), "bcdir"), release: release}
	// The target for memory is for a board, so the program is built with 32 bits if this machine can run that.
	arch := cmp.Or(*programArch, map[string]string{"amd64": "386"}[runtime.GOARCH], runtime.GOARCH)
	run(t, "env", "CGO_ENABLED=0", "GOARCH="+arch, "go", "build", "-buildvcs=false", "-trimpath", "-tags=nethttpomithttp2", "-ldflags=-s -w", "-o", s.today, "../../cmd/bcdir")
	run(t, "mount", "-t", "tmpfs", "run", "/run")
	s.ip("link add name cellular up type bridge")
	return s
}

// plug gives a unit a radio that sends 10 Mbit/s and loses 9% of what comes, and a modem.
func (s *site) plug(u *unit) {
	in := "-n " + u.name
	s.ip("netns add "+u.name, in+" link set lo up",
		fmt.Sprintf("link add name radio%d up type veth peer wave0 netns %s", u.number, u.name),
		in+" link set wave0 addrgenmode none gso_max_segs 1 up", // or a batch of packets is lost as one
		fmt.Sprintf("%s address add fe80::%d/64 dev wave0 nodad", in, u.number),
		"netns exec "+u.name+" tc qdisc add dev wave0 root tbf rate 10mbit burst 3028 limit 151400",
		"netns exec "+u.name+" nft add table netdev air ; add chain netdev air in { type filter hook ingress device wave0 priority 0 ; } ; "+
			"add rule netdev air in meta l4proto udp numgen random mod 100 < 9 drop",
		fmt.Sprintf("link add name modem%d up master cellular type veth peer wwan0 netns %s", u.number, u.name),
		in+" link set wwan0 up", in+" address add "+cellularAddress(u)+"/16 dev wwan0")
	if u.role == fleet.RSU {
		s.ip("link add name " + u.name + " up type bridge mcast_snooping 0")
		s.move(u, u)
	}
}

func cellularAddress(u *unit) string { return fmt.Sprintf("10.9.%d.%d", u.number>>8, u.number&255) }

func (s *site) move(u, rsu *unit) {
	if rsu == nil {
		s.ip(fmt.Sprintf("link set radio%d nomaster", u.number))
	} else {
		s.ip(fmt.Sprintf("link set radio%d master %s", u.number, rsu.name))
	}
}

func (s *site) ip(commands ...string) {
	for _, command := range commands {
		run(s.t, "ip", strings.Fields(command)...)
	}
}

// ext4 is a real file system on a loop device, which can fill and crash, and whose writes the kernel counts.
type ext4 struct {
	t            *testing.T
	image, point string
	full         bool
	// earlier is the bytes that were written before the last mount, less the device's count at that mount.
	earlier int64
}

func newExt4(t *testing.T) *ext4 {
	e := &ext4{t: t, image: filepath.Join(t.TempDir(), "disk"), point: t.TempDir()}
	run(t, "mkfs.ext4", "-q", "-b", "4096", "-m", "0", "-E", "lazy_itable_init=0,lazy_journal_init=0", e.image, "96M")
	e.mount()
	return e
}

func (e *ext4) dir() string { return e.point }

func (e *ext4) mount() {
	run(e.t, "mount", "-o", "loop,noatime", e.image, e.point)
	e.earlier -= e.deviceWrites()
}

func (e *ext4) unmount() {
	e.earlier += e.deviceWrites()
	run(e.t, "umount", e.point)
}

// written is the bytes that have reached the device, with the file system's own.
func (e *ext4) written() int64 { return e.earlier + e.deviceWrites() }

func (e *ext4) deviceWrites() (bytes int64) {
	var info unix.Stat_t
	check(e.t, unix.Stat(e.point, &info))
	const sectorsWritten = 6 // the field, as the kernel's Documentation/block/stat.rst has them
	fields := strings.Fields(string(must(os.ReadFile(fmt.Sprintf("/sys/dev/block/%d:%d/stat", unix.Major(info.Dev), unix.Minor(info.Dev))))))
	must(fmt.Sscan(fields[sectorsWritten], &bytes))
	return bytes * 512
}

// crash stops the file system with its journal and data unwritten, as a power cut does, and mounts it again.
func (e *ext4) crash() {
	// These are EXT4_IOC_SHUTDOWN and EXT4_GOING_FLAGS_NOLOGFLUSH.
	const shutDown, noLogFlush = 0x8004587d, 2
	root := must(os.Open(e.point))
	check(e.t, unix.IoctlSetPointerInt(int(root.Fd()), shutDown, noLogFlush))
	root.Close()
	e.unmount()
	e.mount()
	if e.full {
		e.fillDisk(true)
	}
}

// fillDisk gives all the free blocks to one file, which costs no write of data.
func (e *ext4) fillDisk(full bool) {
	ballast := must(os.OpenFile(filepath.Join(e.point, "ballast"), os.O_WRONLY|os.O_CREATE, 0o600))
	defer ballast.Close()
	if e.full = full; full {
		_ = unix.Fallocate(int(ballast.Fd()), 0, 0, 1<<30) // it takes what there is, and then fails
	} else {
		check(e.t, ballast.Truncate(0))
	}
	check(e.t, ballast.Sync())
}

func (e *ext4) removeFiles(remove func()) {
	remove()
	for _, folder := range must(filepath.Glob(filepath.Join(e.point, inboxDir, "[^.]*"))) {
		check(e.t, disk.SyncDir(folder))
	}
}

func (e *ext4) flush() {
	root := must(os.Open(e.point))
	defer root.Close()
	check(e.t, unix.Syncfs(int(root.Fd())))
}

func pemOf(key ed25519.PrivateKey) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))})
}

func run(t *testing.T, program string, args ...string) {
	if output, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s %s: %v\n%s", program, strings.Join(args, " "), err, output)
	}
}

func check(t *testing.T, err error) {
	if t.Helper(); err != nil {
		t.Fatal(err)
	}
}
