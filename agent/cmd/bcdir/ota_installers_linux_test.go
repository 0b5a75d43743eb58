package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/agent/internal/services/ota"
)

// An installer's script runs in a scratch folder that holds payload. It makes the
// bundle, and sets the installer up to write nothing but slot. Its service, if it
// has one, listens only in that folder.
var realInstallers = []struct {
	preset, bundle string
	programs       []string
	needs          string // a command that must succeed
	script         string
	services       []string
	ready          string
}{
	{
		preset: "mender", bundle: "bundle.mender", programs: []string{"mender", "mender-artifact", "/usr/share/mender/modules/v3/single-file"},
		needs: "unshare -rm mount --bind /etc/mender /etc/mender", // its folders are fixed
		script: `mkdir files; echo device_type=scratch >device_type; echo artifact_name=six >artifact_info
			cp payload files/slot; echo "$PWD" >files/dest_dir; echo slot >files/filename
			mender-artifact write module-image -T single-file -t scratch -n seven -o bundle.mender -f files/slot -f files/dest_dir -f files/filename
			printf '#!/bin/sh\nexec unshare -rm sh -e "%s/confined" "$@"\n' "$PWD" >mender-update
			echo "mount --bind '$PWD' /etc/mender; mount -t tmpfs none /var/lib; ln -s '$PWD' /var/lib/mender" >confined
			echo 'exec mender --no-syslog "$@"' >>confined
			chmod +x mender-update`,
		ready: "true",
	},
	{
		// The bundle has no padding, since swupdate-client fails if the daemon finishes before that is written.
		preset: "swupdate", bundle: "bundle.swu", programs: []string{"swupdate", "swupdate-client", "cpio", "openssl"},
		script: `openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test -addext extendedKeyUsage=emailProtection -addext keyUsage=digitalSignature
			echo "software = { version = \"7\"; hardware-compatibility = [\"1\"]; files = ({ filename = \"payload\"; path = \"$PWD/slot\";
				sha256 = \"$(sha256sum <payload | cut -c-64)\"; }); };" >sw-description
			openssl cms -sign -in sw-description -out sw-description.sig -signer cert.pem -inkey key.pem -outform DER -nosmimecap -binary
			printf '%s\n' sw-description sw-description.sig payload | cpio -o -H crc -C 4 >bundle.swu
			echo 'globals: { };' >swupdate.cfg`,
		services: []string{"swupdate -f swupdate.cfg -k cert.pem -H scratch:1 -B none -M -m"},
		ready:    `test -S sockinstctrl`,
	},
	{
		preset: "rauc", bundle: "bundle.raucb", programs: []string{"rauc", "mksquashfs", "dbus-daemon", "dbus-send", "openssl"},
		needs: "test -w /dev/loop-control; grep -q squashfs /proc/filesystems; unshare -m true", // it mounts the bundle
		script: `openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test
			mkdir content mnt; cp payload content/root.img; touch booted slot
			printf '[update]\ncompatible=scratch\n[bundle]\nformat=plain\n[image.root]\nfilename=root.img\n' >content/manifest.raucm
			rauc bundle --cert cert.pem --key key.pem content bundle.raucb
			printf '%s\n' [system] compatible=scratch bootloader=noop "mountprefix=$PWD/mnt" "statusfile=$PWD/status" [keyring] path=cert.pem \
				[slot.root.0] device=booted type=raw bootname=A [slot.root.1] device=slot type=raw bootname=B >system.conf`,
		services: []string{
			`dbus-daemon --session --nofork --address="$DBUS_SYSTEM_BUS_ADDRESS"`,
			`sh -c 'for i in $(seq 100); do test -S bus || sleep 0.1; done; exec unshare -m rauc --conf system.conf service --override-boot-slot A'`,
		},
		ready: `dbus-send --system --print-reply --dest=org.freedesktop.DBus / org.freedesktop.DBus.GetNameOwner string:de.pengutronix.rauc`,
	},
}

func TestRealInstallersInstallRealBundles(t *testing.T) {
	for _, in := range realInstallers {
		t.Run(in.preset, func(t *testing.T) {
			if testing.Short() {
				t.Skip("the installers take seconds")
			}
			for _, program := range in.programs {
				if _, err := exec.LookPath(program); err != nil {
					t.Skip(err)
				}
			}
			if output, err := exec.Command("sh", "-ec", in.needs).CombinedOutput(); err != nil {
				t.Skipf("it needs %q to work: %v %s", in.needs, err, output)
			}
			payload := randomBytes(200 << 10)
			scratch := filepath.Dir(writeFile(t, "payload", payload))
			t.Setenv("PATH", scratch+":"+os.Getenv("PATH"))
			t.Setenv("DBUS_SYSTEM_BUS_ADDRESS", "unix:path="+filepath.Join(scratch, "bus"))
			for _, variable := range []string{"TMPDIR", "RUNTIME_DIRECTORY"} {
				t.Setenv(variable, scratch)
			}
			var log buffer
			shell := func(script string) *exec.Cmd {
				cmd := exec.Command("sh", "-ec", script)
				cmd.Dir, cmd.Stdout, cmd.Stderr = scratch, &log, &log
				return cmd
			}
			t.Cleanup(func() {
				if t.Failed() {
					t.Logf("%.3000s", log.String())
				}
			})
			if err := shell(in.script).Run(); err != nil {
				t.Fatal(err)
			}
			for _, service := range in.services {
				cmd := shell("exec " + service)
				if err := cmd.Start(); err != nil {
					t.Fatal(err)
				}
				t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
			}
			eventually(t, "the installer's service", func() bool { return shell(in.ready+" >/dev/null 2>&1").Run() == nil })

			// Something that is no bundle must fail, and then the real one go in.
			rsu, obu := newUnit(t, "rsu"), newUnit(t, "obu")
			rsu.trust(obu)
			rsu.start()
			obu.trust(rsu, "--address", rsu.status().Listen)
			bad, badKey := packUpdate(t, writeFile(t, in.bundle, payload))
			good, goodKey := packUpdate(t, filepath.Join(scratch, in.bundle))
			for _, key := range []string{badKey, goodKey} {
				succeed(t, obu.with("ota", "trust", "--key", key)...)
			}
			obu.start("BCDIR_OTA_INSTALLER="+in.preset, "BCDIR_OTA_MANUAL=true", "BCDIR_OTA_INSTALL_TIMEOUT=20s")
			succeed(t, rsu.with("ota", "publish", bad)...)
			obu.awaitUpdate("staged", isStaged)
			o := call(t, obu.with("ota", "install")...)
			hung := strings.Contains(o.stderr, "swupdate-client was stopped") // it can miss the news of a quick failure
			if o.status != exitFailed || !strings.Contains(o.stderr, "exit status 1") && !hung {
				t.Errorf("for what is no bundle: %+v", o)
			}
			succeed(t, obu.with("ota", "withdraw", "7")...)
			succeed(t, rsu.with("ota", "publish", good)...)
			obu.awaitUpdate("staged", isStaged)
			succeed(t, obu.with("ota", "install")...)
			if got, _ := os.ReadFile(filepath.Join(scratch, "slot")); !bytes.Equal(got, payload) {
				t.Errorf("the slot has %d bytes, and not the payload", len(got))
			}
			rsu.awaitUpdate("reported", func(s ota.Status) bool { return s.Peers[0].State == "installed" && s.Peers[0].InstalledVersion == 7 })
		})
	}
}
