//go:build unix

package compat

import (
	"encoding/csv"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// piece is the unit in which an update is fetched. The partial one has two.
const piece = 64 << 10

var (
	object           = content("an object", 300)
	image7, image8   = content("version 7", 1000), content("version 8", 2*piece)
	fast             = emu.Phase{Rate: 100e6}
	installOnCommand = []string{"BCDIR_OTA_COMMAND=test -f {image}", "BCDIR_OTA_MANUAL=true", "BCDIR_OTA_HARDWARE=obu-a"}
)

func TestWriteWhatANewReleaseLacks(t *testing.T) {
	if !*write {
		t.Skip("run .ci/compat --write after adding a release")
	}
	eachBuiltRelease(t, func(t *testing.T, release build) {
		if _, err := os.Stat(release.testdata("files")); err != nil {
			check(t, os.CopyFS(release.testdata("files"), os.DirFS(useEveryFormat(t, release))))
		}
		if _, err := os.Stat(release.testdata("names.txt")); err != nil {
			save(t, strings.Join(names(t, release), "\n")+"\n", release.testdata("names.txt"))
		}
	})
}

// useEveryFormat works with a release until it has stored something in each of
// its formats, and returns the folder that holds it all.
func useEveryFormat(t *testing.T, b build) (site string) {
	site, inputs := t.TempDir(), t.TempDir()
	run := func(line string) string { return b.run(t, site, "bcdir "+line) }
	rsu, obu := newNode(t, b, b, site, "rsu"), newNode(t, b, b, site, "obu")
	run("fleet init --dir fleet")
	rsu.enrol(b, "rsu")
	obu.enrol(b, "obu")
	newNode(t, b, b, site, "stolen").enrol(b, "obu")
	run("fleet revoke --dir fleet stolen")

	rsu.start()
	rsu.run("fleet load fleet/revocations")
	_, address := rsu.relay(fast)
	obu.run("peer add --name rsu --key " + rsu.run("id") + " --address " + address)
	obu.run("ota trust --key " + run("ota keygen --out release-1.key"))
	obu.start(installOnCommand...)
	obu.await("status", "fleet.revocations=1")
	save(t, object, inputs, "object.txt")
	for _, scheme := range []string{"bcdir", "paper"} {
		obu.run("send --to rsu --deadline 10s --scheme " + scheme + " " + filepath.Join(inputs, "object.txt"))
	}
	obu.run("trial --to rsu --direction both --count 4 --size 5KB --interval 100ms --deadline 2s --scheme bcdir --scheme stream --out trial.jsonl")

	save(t, image7, inputs, "7.img")
	run("ota pack --key release-1.key --version 7 --hardware obu-a --out update-7 " + filepath.Join(inputs, "7.img"))
	rsu.run("ota publish update-7")
	obu.await("ota status", "state=staged")
	obu.run("ota install")
	obu.stop()

	// Version 8 rotates the release key, and is cut off half way on a slow link.
	save(t, image8, inputs, "8.img")
	run("ota keygen --out release-2.key --replaces release-1.key")
	run("ota pack --key release-2.key --version 8 --out " + filepath.Join(inputs, "8") + " " + filepath.Join(inputs, "8.img"))
	rsu.run("ota publish " + filepath.Join(inputs, "8"))
	link, address := rsu.relay(emu.Phase{Rate: 500e3})
	obu.redirect(address)
	obu.start(installOnCommand...)
	obu.await("ota status", "version=8", fmt.Sprint("bytes_done=", piece))
	// A queued file is cut off too, so that the sender holds it and the receiver has begun it.
	obu.run("send --queue --to rsu " + filepath.Join(inputs, "8.img"))
	time.Sleep(time.Second)
	link.SetOutage(true)
	time.Sleep(2 * time.Second) // progress is saved a second after a piece
	obu.stop()
	rsu.stop()

	obu.run("policy export policy.json")
	save(t, relative(obu.run("check"), obu)+"\n", site, "obu", "every-key.toml")
	save(t, relative(obu.run("check --json"), obu)+"\n", site, "obu", "every-key.json")
	return site
}

// relative takes the node's folder out of the paths that bcdir check printed.
func relative(settings string, n *node) string {
	dir := filepath.Join(n.site, n.name) + "/"
	return strings.NewReplacer(must(filepath.EvalSymlinks(dir))+"/", "", dir, "").Replace(settings)
}

// goldenSite returns today's nodes on a copy of what a release stored.
func goldenSite(t *testing.T, release build) (site string, rsu, obu *node) {
	site = t.TempDir()
	if err := os.CopyFS(site, os.DirFS(release.testdata("files"))); err != nil {
		t.Fatalf("%v; after adding a release, run .ci/compat --write", err)
	}
	check(t, filepath.WalkDir(site, func(path string, _ fs.DirEntry, err error) error {
		if err == nil && filepath.Ext(path) == ".key" {
			err = os.Chmod(path, 0o600) // git keeps no such mode
		}
		return err
	}))
	b := today(t)
	return site, &node{t: t, cli: b, agent: b, site: site, name: "rsu"}, &node{t: t, cli: b, agent: b, site: site, name: "obu"}
}

func TestAWorkstationsFilesOpen(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, release build) {
		site, rsu, obu := goldenSite(t, release)
		run := func(line string, wanted ...string) fields {
			t.Helper()
			return expect(t, line, today(t).run(t, site, line+" --json"), wanted...)
		}
		run("bcdir fleet list --dir fleet", "revocations=1",
			"units.0.name=obu", "units.0.role=obu", "units.0.revoked=false", "units.0.key="+obu.run("id"),
			"units.1.name=rsu", "units.1.role=rsu", "units.1.revoked=false", "units.1.key="+rsu.run("id"),
			"units.2.name=stolen", "units.2.revoked=true")
		// Ed25519 is deterministic, so the same fleet key gives the same enrolment.
		run("bcdir fleet enrol --dir fleet --name obu --role obu --key "+obu.run("id"), "enrolment="+strings.TrimSpace(read(t, site, "obu", "agent.enrolment")))
		run("bcdir fleet revoke --dir fleet obu", "revocations=2")
		run("bcdir fleet list --dir fleet", "units.0.revoked=true", "units.2.revoked=true")

		key := run("bcdir ota pack --key release-1.key --version 9 --out update-9 update-7/image.img").text("key")
		obu.expect("ota trust --key "+key, "changed=false")

		settings := today(t).run(t, site, "bcdir check --json --config obu/every-key.toml")
		expect(t, "a config with every key", relative(settings, obu), parse(t, read(t, site, "obu", "every-key.json")).all()...)

		exported := parse(t, read(t, site, "policy.json")).all()
		rsu.run("policy import policy.json")
		expect(t, "an imported policy", rsu.run("policy export"), exported...)

		today(t).run(t, site, "lab report trial.jsonl --html report.html --csv trial.csv")
		rows := must(csv.NewReader(strings.NewReader(read(t, site, "trial.csv"))).ReadAll())
		var messages []string
		for _, row := range rows[1:] {
			cell := func(column string) string { return row[slices.Index(rows[0], column)] }
			messages = append(messages, strings.Join([]string{cell("scheme"), cell("direction"), cell("bytes"), cell("on_time")}, " "))
		}
		slices.Sort(messages)
		want := []string{"bcdir/radio down 5000 true", "bcdir/radio up 5000 true", "stream/radio down 5000 true", "stream/radio up 5000 true"}
		if !slices.Equal(messages, want) {
			t.Errorf("the trial's log holds %q", messages)
		}
	})
}

func TestUnitsCarryOnFromTheirFiles(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, release build) {
		site, rsu, obu := goldenSite(t, release)
		rsu.start()
		link, address := rsu.relay(fast)
		link.SetOutage(true)
		obu.redirect(address)
		obu.start(installOnCommand...)

		// With the link down, all that each knows comes from its own files.
		for _, n := range []*node{rsu, obu} {
			status := n.expect("status", "fleet.name="+n.name, "fleet.role="+n.name, "fleet.revocations=1")
			if status["warnings.0"] != nil || status.text("policy.rounds") == "0" {
				t.Errorf("%s starts with %s", n.name, status.all())
			}
		}
		expect(t, "the saved posteriors", obu.run("policy export"), parse(t, read(t, site, "policy.json")).all()...)
		obu.await("ota status", "state=fetching", "version=8", "installed_version=7", fmt.Sprint("bytes_done=", piece))
		rsu.await("ota list", "offers.0.version=8", fmt.Sprint("offers.0.bytes=", len(image8)), "offers.1.version=7", "offers.1.hardware.0=obu-a")
		rsu.expect("fleet load fleet/revocations", "revocations=1")
		rsu.expect("ota publish update-7", "version=7", fmt.Sprint("bytes=", len(image7)))

		link.SetOutage(false)
		if staged := obu.await("ota status", "state=staged", "version=8"); read(t, staged.text("path")) != image8 {
			t.Error("the staged image is not version 8")
		}
		save(t, "another", site, "object.txt")
		obu.expect("send --to rsu object.txt", "name=object.2.txt")
		for name, want := range map[string]string{"object.txt": object, "object.1.txt": object, "object.2.txt": "another"} {
			if got := read(t, site, "rsu", "inbox", "obu", name); got != want {
				t.Errorf("%s in the inbox holds %.40q", name, got)
			}
		}

		// The history says that the first release key was replaced, and the second key's file proves that it took over.
		for version, key := range map[string]string{"9": "release-2.key", "10": "release-1.key"} {
			today(t).run(t, site, "bcdir ota pack --key "+key+" --version "+version+" --out update-"+version+" object.txt")
			rsu.run("ota publish update-" + version)
		}
		obu.await("ota status", "state=staged", "version=9")

		stolen := &node{t: t, cli: obu.cli, agent: obu.agent, site: site, name: "stolen"}
		stolen.run("peer add --name rsu --key " + rsu.run("id") + " --address " + address)
		stolen.start()
		if output, _ := stolen.cli.try(t, site, stolen.line("send --json --to rsu object.txt")); parse(t, output).text("code") != "refused" {
			t.Errorf("the revoked unit's send gave %s", output)
		}
	})
}
