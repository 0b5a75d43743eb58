package inbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxName      = 255
	maxExtension = 32
	maxCopies    = 1 << 30
)

// CheckName reports why name cannot be the name of a file in the inbox.
func CheckName(name string) error {
	switch {
	case name == "":
		return errors.New("the name is empty")
	case len(name) > maxName:
		return fmt.Errorf("the name is %d bytes long; the limit is %d", len(name), maxName)
	case !utf8.ValidString(name):
		return fmt.Errorf("name %q is not valid UTF-8", name)
	case name == "." || name == ".." || strings.ContainsAny(name, `/\`):
		return fmt.Errorf("name %q is a path; give a plain file name", name)
	case strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("name %q holds a control character", name)
	}
	return nil
}

// numbered returns the name of copy n: tile.bin, tile.1.bin, tile.2.bin.
// A long name gives up the end of its stem to make room for the number.
func numbered(name string, n int) string {
	if n == 0 {
		return name
	}
	extension := filepath.Ext(name)
	if extension == name || len(extension) > maxExtension {
		extension = ""
	}
	stem, suffix := strings.TrimSuffix(name, extension), "."+strconv.Itoa(n)+extension
	if room := maxName - len(suffix); len(stem) > room {
		stem = strings.ToValidUTF8(stem[:room], "")
	}
	return stem + suffix
}

// firstFree returns the number of a copy of name that does not exist, and that
// is 0 or follows one that does. It looks at about 2·log₂(n) names.
func firstFree(folder *os.Root, name string) (int, error) {
	taken, free := -1, -1
	for n := 0; n <= maxCopies; {
		switch _, err := folder.Lstat(numbered(name, n)); {
		case err == nil:
			taken = n
		case errors.Is(err, fs.ErrNotExist):
			free = n
		default:
			return 0, err
		}
		switch {
		case free == taken+1:
			return free, nil
		case free >= 0:
			n = taken + (free-taken)/2
		default:
			n += max(1, min(n, maxCopies-n))
		}
	}
	return 0, fmt.Errorf("every numbered form of %q is taken", name)
}
