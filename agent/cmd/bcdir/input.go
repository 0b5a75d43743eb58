package main

import (
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/files"
)

// input is a command's FILE.
type input struct {
	io.ReadCloser
	name string
	size int64 // negative if it shows only by reading, as for a pipe or a file in /proc
}

func (sh *shell) open(path string) (input, error) {
	in := input{io.NopCloser(sh.stdin), "stdin", -1}
	f, isFile := sh.stdin.(*os.File)
	if path != "-" {
		var err error
		if f, err = os.Open(path); err != nil {
			return input{}, usagef("%s: %v", path, files.Cause(err))
		}
		in = input{f, filepath.Base(path), -1}
	} else if path = "standard input"; !isFile {
		return in, nil
	}
	switch info, err := f.Stat(); {
	case err != nil: // reading will tell
	case info.IsDir():
		in.Close()
		return input{}, usagef("%s is a folder; pack it into one file first, as with tar", path)
	case info.Mode().IsRegular() && hasSize(f, info.Size()):
		if start, err := f.Seek(0, io.SeekCurrent); err == nil && start < info.Size() {
			in.size = info.Size() - start
			in.ReadCloser = &snapshot{
				Closer: in.ReadCloser, file: f, path: path, start: start, left: in.size,
				opened: info, settled: time.Since(info.ModTime()) > timeGrain,
			}
		}
	}
	return in, nil
}

// hasSize reports whether f is as long as it claims. A file in /proc claims nothing,
// and one in /sys claims a page, whatever they hold.
func hasSize(f *os.File, claimed int64) bool {
	if claimed != int64(os.Getpagesize()) {
		return claimed > 0
	}
	_, err := f.ReadAt(make([]byte, 1), claimed-1)
	return err == nil
}

// grew reports whether the file is now longer than what reading it gave.
func (in input) grew() bool {
	s, ok := in.ReadCloser.(*snapshot)
	if !ok {
		return false
	}
	now, err := s.file.Stat()
	return err == nil && now.Size() > s.opened.Size()
}

// A snapshot reads the bytes that a regular file had when it was opened. The file
// may grow, or be renamed or removed. If those bytes change, an error takes the
// place of the last of them, so that nobody is handed a whole object that is torn.
type snapshot struct {
	io.Closer
	file        *os.File
	path        string
	opened      fs.FileInfo
	settled     bool // it was last changed so long before, that another change must show in its time
	start, left int64
	hash        maphash.Hash // of what has been read
}

func (s *snapshot) Read(p []byte) (int, error) {
	if s.left == 0 {
		return 0, io.EOF
	}
	n, err := s.file.Read(p[:min(int64(len(p)), s.left)])
	_, _ = s.hash.Write(p[:n]) // it cannot fail
	if errors.Is(err, io.EOF) {
		err = s.changed("shrank")
	} else if err == nil && int64(n) == s.left {
		err = s.verify()
	}
	if err != nil {
		return 0, err
	}
	s.left -= int64(n)
	return n, nil
}

// timeGrain is the coarsest step of a file's modification time, which is FAT's.
const timeGrain = 2 * time.Second

// verify reads the file again unless its size and time prove that it was left alone.
func (s *snapshot) verify() error {
	now, err := s.file.Stat()
	if err != nil {
		return err
	}
	sameTime, sameSize := now.ModTime().Equal(s.opened.ModTime()), now.Size() == s.opened.Size()
	switch {
	case now.Size() < s.opened.Size():
		return s.changed("shrank")
	case sameSize && sameTime && s.settled:
		return nil
	}
	var again maphash.Hash
	again.SetSeed(s.hash.Seed())
	if _, err := io.Copy(&again, io.NewSectionReader(s.file, s.start, s.opened.Size()-s.start)); err != nil {
		return err
	}
	// An append sets the time before the size, so the size is taken once more.
	if now, err = s.file.Stat(); err != nil {
		return err
	}
	if again.Sum64() != s.hash.Sum64() || !sameTime && now.Size() <= s.opened.Size() {
		return s.changed("was rewritten")
	}
	return nil
}

func (s *snapshot) changed(how string) error {
	return fmt.Errorf("%s %s while it was being read, so none of it was used; try again when it is complete, or use a copy", s.path, how)
}
