package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"

	"github.com/bcdir/bcdir/agent/internal/edges/files"
	"github.com/bcdir/bcdir/agent/internal/services/control"
)

// longestLabel bounds the bytes of a topic in a file's name, to leave room for the number.
const longestLabel = 200

// bodyKeeper takes an object's body, and returns the file that it is in, if any.
type bodyKeeper func(control.TopicArrival) (path string, err error)

// openBodies returns where --out sends the bodies, and the shell on whose stdout the lines then go.
func openBodies(sh *shell, out string) (bodyKeeper, *shell, error) {
	switch out {
	case "":
		return func(control.TopicArrival) (string, error) { return "", nil }, sh, nil
	case "-":
		lines := *sh
		lines.stdout = sh.stderr
		return func(a control.TopicArrival) (string, error) { _, err := sh.stdout.Write(a.Body); return "", err }, &lines, nil
	}
	folder := &bodyFolder{dir: out}
	if err := folder.open(); err != nil {
		return nil, nil, usagef("--out %s: %v", out, files.Cause(err))
	}
	return folder.keep, sh, nil
}

// bodyFolder gives each body a numbered file. A file appears whole, and never replaces another.
type bodyFolder struct {
	dir  string
	last uint64
}

// open makes the folder, or finds the highest number in it.
func (f *bodyFolder) open() error {
	if err := os.MkdirAll(f.dir, 0o777); err != nil {
		return err
	}
	entries, err := os.ReadDir(f.dir)
	for _, entry := range entries {
		digits, _, _ := strings.Cut(entry.Name(), "-")
		if number, err := strconv.ParseUint(digits, 10, 63); err == nil {
			f.last = max(f.last, number)
		}
	}
	return err
}

func (f *bodyFolder) keep(a control.TopicArrival) (string, error) {
	label := strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || r == '.' || r == '-' {
			return r
		}
		return '_'
	}, a.Topic)
	label = strings.ToValidUTF8(label[:min(len(label), longestLabel)], "")
	for {
		f.last++
		name := fmt.Sprintf("%08d-%s", f.last, label)
		if err := f.write(name, a.Body); err == nil {
			return filepath.Join(f.dir, name), nil
		} else if !errors.Is(err, fs.ErrExist) {
			return "", fmt.Errorf("cannot save a body in %s: %w", f.dir, files.Cause(err))
		}
	}
}

// write fails with fs.ErrExist if the name is taken. The hidden file reserves
// the name, in case another command writes to the same folder.
func (f *bodyFolder) write(name string, body []byte) error {
	hidden, path := filepath.Join(f.dir, "."+name), filepath.Join(f.dir, name)
	file, err := os.OpenFile(hidden, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	if _, taken := os.Lstat(path); taken == nil {
		err = fs.ErrExist
	} else {
		_, err = file.Write(body)
	}
	if err = cmp.Or(err, file.Close()); err == nil {
		err = os.Rename(hidden, path)
	}
	if err != nil {
		_ = os.Remove(hidden) // the first error is the one to tell
	}
	return err
}
