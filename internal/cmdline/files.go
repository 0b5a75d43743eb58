package cmdline

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/bcdir/bcdir/internal/text"
)

// headSize is how much of a file is enough to recognise it.
const headSize = 256 << 10

// Output is a file that a command is about to write.
type Output struct {
	// Role is how the command line names it, as in "--html".
	Role string
	// Path is empty if the output was not asked for.
	Path string
	// Own reports whether a file that starts with head is an earlier output of this kind.
	Own func(head string) bool
}

// CheckFiles refuses, before any work is done, an output that cannot be written or
// that would replace anything but an earlier output of its kind. It also refuses
// a file that is named twice, by any path. It changes nothing.
func CheckFiles(inputs []string, outputs ...Output) error {
	type named struct {
		role string
		info fs.FileInfo
	}
	var seen []named
	distinct := func(role, path string) error {
		info, err := os.Stat(path)
		if err != nil || !info.Mode().IsRegular() {
			return nil // a missing input is reported when it is read, and a device can be shared
		}
		for _, earlier := range seen {
			if os.SameFile(info, earlier.info) {
				return fmt.Errorf("%s is named twice: %s and %s both name it", path, earlier.role, role)
			}
		}
		seen = append(seen, named{role, info})
		return nil
	}
	for _, path := range inputs {
		if err := distinct("an input", path); err != nil {
			return err
		}
	}
	for _, o := range outputs {
		if o.Path == "" {
			continue
		}
		// A file that does not exist yet is made for the moment, so that its other names can be found.
		undo, err := o.probe()
		defer undo()
		if err := cmp.Or(distinct(o.Role, o.Path), err); err != nil {
			return err
		}
	}
	return nil
}

func (o Output) probe() (undo func(), err error) {
	undo = func() {}
	info, absent := os.Stat(o.Path)
	if absent == nil && !info.Mode().IsRegular() && !info.IsDir() {
		return undo, nil // opening a pipe would end its reader's input
	}
	f, err := os.OpenFile(o.Path, os.O_RDWR|os.O_CREATE, 0o644)
	if err != nil {
		return undo, fmt.Errorf("%s: %w", o.Role, err)
	}
	defer f.Close()
	if made, err := filepath.EvalSymlinks(o.Path); err == nil && errors.Is(absent, fs.ErrNotExist) {
		undo = func() { _ = os.Remove(made) } // an empty file that stays does no harm
	}
	head, err := io.ReadAll(io.LimitReader(f, headSize))
	if err == nil && len(head) > 0 && !o.Own(text.Decode(head)) {
		err = fmt.Errorf("%s would replace %s, which is not an earlier output of this kind; name another file, or remove it first", o.Role, o.Path)
	}
	return undo, err
}
