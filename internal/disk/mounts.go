package disk

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// system names the files that say what is mounted, and what should be.
type system struct{ mountinfo, fstab string }

// mount is a line of mountinfo, as proc(5) describes it.
type mount struct{ id, parent, device, root, point string }

// mountTable is empty where the system does not tell.
type mountTable []mount

var unescape = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace

// mounts leaves out an automounter's trigger, and a folder that is bound onto
// itself as in systemd's sandbox. Neither is storage.
func (s system) mounts() (table mountTable) {
	text, _ := os.ReadFile(s.mountinfo)
	var all []mount
	for line := range strings.Lines(string(text)) {
		if f := strings.Fields(line); len(f) >= 5 && !strings.Contains(line, " - autofs ") {
			all = append(all, mount{f[0], f[1], f[2], unescape(f[3]), unescape(f[4])})
		}
	}
	for _, m := range all {
		if !slices.ContainsFunc(all, func(parent mount) bool {
			below, err := filepath.Rel(parent.point, m.point)
			return err == nil && parent.id == m.parent && parent.id != m.id && parent.device == m.device && filepath.Join(parent.root, below) == m.root
		}) {
			table = append(table, m)
		}
	}
	return table
}

// lack reports whether it is known that nothing is mounted at point.
func (t mountTable) lack(point string) bool {
	return len(t) > 0 && point != "/" && !slices.ContainsFunc(t, func(m mount) bool { return m.point == point })
}

// holding returns the mount point of the partition that path is on.
func (t mountTable) holding(path string) (point string) {
	for _, m := range t {
		if within(path, m.point) && len(m.point) > len(point) {
			point = m.point
		}
	}
	return point
}

// expected returns the mount points in fstab.
func (s system) expected() (points []string) {
	text, _ := os.ReadFile(s.fstab)
	for line := range strings.Lines(string(text)) {
		if f := strings.Fields(line); len(f) >= 3 && f[0][0] != '#' && f[1][0] == '/' && f[2] != "swap" && f[2] != "ignore" {
			points = append(points, filepath.Clean(unescape(f[1])))
		}
	}
	return points
}
