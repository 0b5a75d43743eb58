package storage

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
)

// directory is the medium that keeps slots in the files NAME.0 and NAME.1.
type directory struct {
	files fileSystem
	path  string
}

func (d directory) locate(name string, slot int) string {
	return filepath.Join(d.path, name+"."+strconv.Itoa(slot))
}

func (d directory) read(name string, slot int) ([]byte, error) {
	f, err := d.files.open(d.locate(name, slot))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, ErrNotFound
	}
	if err != nil {
		return nil, err // it may be a good copy that we lack the right to read
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxEnvelope+1))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return data, nil
}

func (d directory) write(name string, slot int, data []byte) error {
	if d.path == "" {
		return errors.New("no directory was given")
	}
	// The name is fixed so that power cuts cannot pile up temporary files.
	temporary := filepath.Join(d.path, "."+name+".tmp")
	_ = d.files.remove(temporary) // if one stays in the way, replace says so
	err := replace(d.files, temporary, d.locate(name, slot), data, 0o600)
	if errors.Is(err, fs.ErrNotExist) {
		return d.missing()
	}
	return err
}

func (d directory) missing() error {
	return fmt.Errorf("directory %s is missing: create or mount it: %w", d.path, fs.ErrNotExist)
}

func (d directory) check() error {
	switch info, err := os.Stat(d.path); {
	case errors.Is(err, fs.ErrNotExist):
		return d.missing()
	case err != nil:
		return err
	case !info.IsDir():
		return fmt.Errorf("%s is not a directory: move it away", d.path)
	}
	return checkWritable(d.path)
}
