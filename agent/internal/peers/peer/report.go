package peer

import (
	"fmt"
	"time"

	"github.com/bcdir/bcdir/agent/link"
)

// Report is a snapshot of a peer's paths.
type Report struct {
	// Path is the newest that is confirmed and answers. Without one, Err may say why.
	Path *Path
	Err  error
	// Quiet is how long ago the peer was last heard, or negative if it never was.
	Quiet                    time.Duration
	BytesSent, BytesReceived uint64
	Context                  map[string]float64
	Warnings                 []string
}

// Report never waits for the loop.
func (p *Peer) Report() Report {
	r := Report{Quiet: -1, Context: p.node.Learner.Context(&p.history)}
	p.mu.Lock()
	defer p.mu.Unlock()
	now, heardAt := p.node.Tasks.Now(), p.heardAt
	if err := p.clones.fault(now); err != nil {
		r.Warnings = append(r.Warnings, fmt.Sprintf("peer %s: %v", p.Name, err))
	}
	r.Err = p.err
	for _, path := range p.paths {
		sent, received := path.conn.Bytes()
		if r.BytesSent, r.BytesReceived = r.BytesSent+sent, r.BytesReceived+received; !path.conn.Confirmed() {
			continue
		}
		if heardAt = max(heardAt, now-path.conn.Quiet(), 1); !path.Gone() {
			r.Path = path
		} else if p.errAt < heardAt {
			r.Err = link.ErrUnreachable
		}
	}
	if heardAt > 0 {
		r.Quiet = max(now-heardAt, 0)
	}
	if r.Path != nil {
		if r.Err = nil; r.Path.conn.Fault() != nil {
			r.Warnings = append(r.Warnings, fmt.Sprintf("the link to %s %v", p.Name, r.Path.conn.Fault()))
		}
	}
	return r
}
