package release

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"github.com/bcdir/bcdir/internal/text"
)

// ParseVersion reads a whole number, which may follow a v.
func ParseVersion(word string) (uint64, error) {
	digits := strings.TrimPrefix(strings.ToLower(strings.TrimSpace(word)), "v")
	version, err := strconv.ParseUint(digits, 10, 53)
	switch {
	case err == nil:
		return version, nil
	case errors.Is(err, strconv.ErrRange):
		return 0, fmt.Errorf("%.40q is over the highest version, %d", word, uint64(maxVersion))
	case strings.Contains(digits, ".") && strings.IndexAny(digits, "0123456789") == 0:
		return 0, fmt.Errorf("%.40q is not a whole number; give each release one that rises, such as 1002003 for 1.2.3, "+
			"and use it both in the version file and in bcdir ota pack --version", word)
	}
	return 0, fmt.Errorf("%.40q is not a whole number, such as 7 or 20260114", word)
}

// ReadVersion reads a file that holds one version, and perhaps comments.
func ReadVersion(path string) (uint64, error) {
	const fix = "write the running image's version there, or correct ota.version_file"
	content, err := text.ReadFile(path, MaxTextFile)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, fmt.Errorf("%s is missing; %s", path, fix)
	} else if err != nil {
		return 0, err
	}
	var words []string
	for line := range strings.Lines(content) {
		if word := uncommented(line); word != "" {
			words = append(words, word)
		}
	}
	if len(words) == 0 {
		return 0, fmt.Errorf("%s is empty; %s", path, fix)
	} else if len(words) > 1 {
		return 0, fmt.Errorf("%s has %d lines, and must hold only one whole number; %s", path, len(words), fix)
	}
	version, err := ParseVersion(words[0])
	if err != nil {
		return 0, fmt.Errorf("%s: %w", path, err)
	}
	return version, nil
}
