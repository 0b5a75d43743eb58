package agent

import (
	"maps"
	"slices"
	"sync"

	"github.com/rs/zerolog"
)

// faults are what the node is working around, each logged when it first appears.
type faults struct {
	log zerolog.Logger

	mu     sync.Mutex
	byPart map[string]string
}

// set records what is wrong with a part of the node, or that nothing is.
func (f *faults) set(part string, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err == nil {
		delete(f.byPart, part)
	} else if warning := part + ": " + err.Error(); warning != f.byPart[part] {
		f.byPart[part] = warning
		f.log.Warn().Msg(warning)
	}
}

func (f *faults) list() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Sorted(maps.Values(f.byPart))
}
