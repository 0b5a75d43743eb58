package crossing

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// storeLife is how long the runs of another build are kept.
const storeLife = 7 * 24 * time.Hour

// store is a folder of finished runs. It belongs to one build of the lab, so
// a change to the agent, or to the format, never meets an old result.
type store string

func openStore(cache string) (store, error) {
	path, err := os.Executable()
	if err != nil {
		return "", err
	}
	build, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	own := fmt.Sprintf("runs-%.8x", sha256.Sum256(build))
	entries, _ := os.ReadDir(cache) // there is none on first use
	for _, entry := range entries {
		ours, _ := filepath.Match("runs-????????????????", entry.Name())
		if info, err := entry.Info(); err == nil && ours && entry.Name() != own && time.Since(info.ModTime()) > storeLife {
			_ = os.RemoveAll(filepath.Join(cache, entry.Name())) // it only takes up room
		}
	}
	dir := filepath.Join(cache, own)
	return store(dir), os.MkdirAll(dir, 0o755)
}

func (s store) path(r Run) string {
	return filepath.Join(string(s), fmt.Sprintf("%.12x.json", sha256.Sum256(fmt.Appendf(nil, "%#v", r))))
}

// load takes a damaged file for a run that is still to do.
func (s store) load(r Run) (o outcome, ok bool) {
	data, err := os.ReadFile(s.path(r))
	return o, err == nil && json.Unmarshal(data, &o) == nil
}

func (s store) save(r Run, o outcome) error {
	data, err := json.Marshal(struct {
		Run Run // for a reader of the file
		outcome
	}{r, o})
	if err != nil {
		return err
	}
	return writeWhole(s.path(r), func(temporary string) error { return os.WriteFile(temporary, data, 0o644) })
}
