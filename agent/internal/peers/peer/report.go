package peer

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/meter"
	"github.com/bcdir/bcdir/agent/internal/edges/socket"
	"github.com/bcdir/bcdir/agent/link"
)

// Report is a snapshot of a peer's paths.
type Report struct {
	// Paths has the configured ones in their order, and then the others.
	Paths []PathReport
	// Err may say why none is connected.
	Err error
	// Quiet is how long ago the peer was last heard, or negative if it never was.
	Quiet    time.Duration
	Context  map[string]float64
	Warnings []string
}

// PathReport is one path's part of a Report.
type PathReport struct {
	Target
	// Path is nil unless it has a connection that is confirmed and answers. Err may say why.
	Path                     *Path
	Err                      error
	BytesSent, BytesReceived uint64
}

// Report never waits for the loop.
func (p *Peer) Report() Report {
	r := Report{Quiet: -1}
	if history := p.latest.Load(); history != nil {
		r.Context = p.node.Learner.Context(history)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	now, heardAt := p.node.Tasks.Now(), p.heardAt
	if err := p.clones.fault(now); err != nil {
		r.Warnings = append(r.Warnings, fmt.Sprintf("peer %s: %v", p.Name, err))
	}
	for _, d := range p.diallers {
		r.Paths = append(r.Paths, PathReport{Target: d.Target, Err: d.fault})
	}
	r.Err = p.err
	connected := false
	for _, path := range p.paths {
		entry := r.entry(p.diallers, path)
		sent, received := path.conn.Bytes()
		if entry.BytesSent, entry.BytesReceived = entry.BytesSent+sent, entry.BytesReceived+received; !path.conn.Confirmed() {
			continue
		}
		if heardAt = max(heardAt, now-path.conn.Quiet(), 1); !path.Gone() {
			entry.Path, connected = path, true
			if err := path.conn.Fault(); err != nil {
				r.Warnings = append(r.Warnings, fmt.Sprintf("the link to %s %v", p.Name, err))
			}
		} else if entry.Err = cmp.Or(entry.Err, link.ErrUnreachable); p.errAt < heardAt {
			r.Err = link.ErrUnreachable
		}
	}
	if heardAt > 0 {
		r.Quiet = max(now-heardAt, 0)
	}
	if connected {
		r.Err = nil
	}
	for i := range r.Paths {
		switch entry := &r.Paths[i]; {
		case entry.Path != nil:
			entry.Err = nil
		case entry.Err == nil && slices.ContainsFunc(p.paths, func(path *Path) bool { return path.run == 0 }) && connected:
			entry.Err = errors.New("the peer's release takes only one path")
		// That the peer is out of range or has stopped is usual for a vehicle, and no fault.
		case entry.Err == nil || errors.Is(entry.Err, link.ErrUnreachable) || errors.Is(entry.Err, errStopping) || errors.Is(entry.Err, meter.ErrCapped):
		case len(p.diallers) > 1:
			r.Warnings = append(r.Warnings, fmt.Sprintf("cannot connect to %s at %s: %v", p.Name, entry.Target, entry.Err))
		case !connected:
			r.Warnings = append(r.Warnings, fmt.Sprintf("cannot connect to %s: %v", p.Name, entry.Err))
		}
	}
	return r
}

// entry returns a connection's place in the report. Twins share one.
func (r *Report) entry(diallers []*dialler, path *Path) *PathReport {
	address := path.conn.RemoteAddr().String()
	i := slices.Index(diallers, path.dialler)
	if i < 0 {
		i = slices.IndexFunc(r.Paths, func(e PathReport) bool {
			return e.Interface == "" && (socket.Same(e.Address, address) || e.Path != nil && e.Path.twin(path))
		})
	}
	if i < 0 {
		i, r.Paths = len(r.Paths), append(r.Paths, PathReport{Target: Target{Address: address, Metered: path.route.Metered}})
	}
	return &r.Paths[i]
}
