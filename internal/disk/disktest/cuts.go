package disktest

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"io/fs"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"unique"
)

// Cut is the disk after one power cut.
type Cut struct {
	// Dir holds what survived. It is deleted when the loop goes on.
	Dir string
	// Step counts the syncs that had returned.
	Step int
	// Orphaned says that a file was being renamed, and has neither name. A file system
	// that renames atomically never leaves that. A file that has both is linked to both.
	Orphaned bool
	kept     []entry
	data     fate
}

func (c Cut) String() string {
	return fmt.Sprintf("a cut after %d syncs that left unsynced data %s, and kept the unsynced changes to %v", c.Step, c.data, c.kept)
}

// fate is what becomes of the bytes that were written since a file's last sync.
type fate string

const (
	lost   fate = "lost"
	kept   fate = "kept"
	zeroed fate = "zeroed" // the file's new length survives, and its new bytes do not
)

// entry is a name in a folder.
type entry struct {
	folder int
	name   string
}

func (e entry) String() string { return e.name }

// Cuts yields, for every step so far and for the present, each distinct state
// that a power cut could leave: any of the unsynced changes to folders, with
// unsynced data lost, kept or zeroed.
func (d *Disk) Cuts() iter.Seq[Cut] {
	d.mu.Lock()
	steps := append(slices.Clone(d.steps), step{d.durable, d.scan()})
	inodes := slices.Clone(d.inodes)
	d.mu.Unlock()
	return func(yield func(Cut) bool) {
		scratch, seed := d.t.TempDir(), maphash.MakeSeed()
		for i, s := range steps {
			seen := map[uint64]bool{}
			for _, changes := range subsets(s.changes()) {
				for _, data := range []fate{lost, kept, zeroed} {
					cut := Cut{Dir: filepath.Join(scratch, "disk"), Step: i, kept: changes, data: data}
					var hash maphash.Hash
					hash.SetSeed(seed)
					cut.Orphaned = s.orphans(changes)
					fmt.Fprint(&hash, cut.Orphaned)
					s.walk(cut, inodes, 0, cut.Dir, func(path string, _ int, content string) { fmt.Fprint(&hash, path, len(content), content) })
					if seen[hash.Sum64()] {
						continue
					}
					seen[hash.Sum64()] = true
					made := map[int]string{}
					s.walk(cut, inodes, 0, cut.Dir, func(path string, n int, content string) {
						d.create(path, made[n], inodes[n].info.Mode(), content)
						made[n] = path
					})
					if !yield(cut) {
						return
					}
					if err := os.RemoveAll(cut.Dir); err != nil {
						d.t.Fatal(err)
					}
				}
			}
		}
	}
}

// create makes a folder or a file, or links to a file that has been made under another name.
func (d *Disk) create(path, other string, mode fs.FileMode, content string) {
	var err error
	switch {
	case mode.IsDir():
		err = os.Mkdir(path, mode.Perm())
	case other != "":
		err = os.Link(other, path)
	default:
		err = os.WriteFile(path, []byte(content), mode.Perm())
	}
	if err != nil {
		d.t.Fatal(err)
	}
}

// changes returns the names that were made, replaced or removed since their folder's last sync.
func (s step) changes() (changed []entry) {
	for folder, written := range s.written.entries {
		durable := s.durable.entries[folder]
		for _, names := range []map[string]int{written, durable} {
			for name := range names {
				if written[name] != durable[name] { // no entry names inode 0
					changed = append(changed, entry{folder, name})
				}
			}
		}
	}
	slices.SortFunc(changed, func(a, b entry) int { return cmp.Or(a.folder-b.folder, cmp.Compare(a.name, b.name)) })
	return slices.Compact(changed)
}

// orphans reports whether the kept changes remove a file's old name and leave out its new one.
func (s step) orphans(kept []entry) bool {
	for _, made := range s.changes() {
		if n := s.written.entries[made.folder][made.name]; n != 0 && !slices.Contains(kept, made) &&
			slices.ContainsFunc(kept, func(old entry) bool { return s.durable.entries[old.folder][old.name] == n }) {
			return true
		}
	}
	return false
}

// subsets returns every subset of a few changes. Of many, it returns none, all,
// each alone, and all but each.
func subsets(changes []entry) [][]entry {
	all := [][]entry{nil}
	for i, change := range changes {
		if len(changes) > 4 {
			all = append(all, []entry{change}, slices.Concat(changes[:i], changes[i+1:]), changes)
			continue
		}
		for _, without := range all {
			all = append(all, append(slices.Clip(without), change))
		}
	}
	return all
}

// walk gives each what a cut leaves of inode n, parents first.
func (s step) walk(cut Cut, inodes []inode, n int, path string, each func(path string, n int, content string)) {
	if !inodes[n].info.IsDir() {
		each(path, n, s.content(n, cut.data))
		return
	}
	each(path, n, "")
	entries := map[string]int{}
	maps.Copy(entries, s.durable.entries[n])
	for _, e := range cut.kept {
		if e.folder == n {
			entries[e.name] = s.written.entries[n][e.name]
		}
	}
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		if entries[name] != 0 {
			s.walk(cut, inodes, entries[name], filepath.Join(path, name), each)
		}
	}
}

func (s step) content(n int, data fate) string {
	durable := cmp.Or(s.durable.data[n], unique.Make("")).Value()
	written, exists := s.written.data[n]
	switch {
	case !exists || data == lost:
		return durable
	case data == kept:
		return written.Value()
	}
	size := len(written.Value())
	return durable[:min(len(durable), size)] + string(make([]byte, max(size-len(durable), 0)))
}
