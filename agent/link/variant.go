package link

import (
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/bbr"
	"github.com/bcdir/bcdir/internal/variant"
)

// standIn is a controller of the lab's, in the place of BBRv2.
type standIn struct{ variant.Controller }

func (s standIn) Sent(p *bbr.Packet) { s.Controller.Sent(p.Sent, p.Size) }

func (s standIn) Acked(now time.Duration, p *bbr.Packet, rtt time.Duration) {
	s.Controller.Acked(now, p.Sent, p.Size, rtt)
}

func (s standIn) Lost(now time.Duration, p *bbr.Packet) { s.Controller.Lost(now, p.Sent, p.Size) }
