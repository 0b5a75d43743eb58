package trial

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/units"
)

// RunInto runs a trial into the next numbered log in dir. The clock gives no
// name, since a board may boot in 1970. No log is removed: the trial ends when
// they fill the quota together. It waits for a peer that is not yet known, as an
// enrolled one is not until it comes into range.
func (s *Service) RunInto(ctx context.Context, plan Plan, dir string, quota int64) error {
	for _, known := s.node.PeerStatus(plan.To); !known; _, known = s.node.PeerStatus(plan.To) {
		if !sleep(s.ctx, time.Now().Add(time.Second)) || ctx.Err() != nil {
			return cmp.Or(context.Cause(ctx), agent.ErrClosed)
		}
	}
	_ = os.Mkdir(dir, 0o750) // if it is still missing, reading says so
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	last, used := 0, int64(0)
	for _, entry := range entries {
		var n int
		if _, err := fmt.Sscanf(entry.Name(), "trial-%d.jsonl", &n); err != nil {
			continue
		}
		if info, err := entry.Info(); err == nil {
			last, used = max(last, n), used+info.Size()
		}
	}
	log, err := Create(filepath.Join(dir, fmt.Sprintf("trial-%04d.jsonl", last+1)))
	if err != nil {
		return err
	}
	err = s.Run(ctx, plan, func(line Line) error {
		if used+log.size >= quota {
			return fmt.Errorf("the logs in %s fill trial.quota, %s; move them away", dir, units.FormatSize(quota))
		}
		return log.Write(line)
	})
	return errors.Join(err, log.Close())
}
