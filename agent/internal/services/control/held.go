package control

import (
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent"
)

// The values of Progress.Held.
const (
	// HeldMetered says that only metered paths answer, and that the object may not use them.
	HeldMetered = "metered"
	// HeldCapped says that no free path answers, and that the metered ones are closed at their cap.
	HeldCapped = "capped"
)

// heldAfter is how long an object must stand still to count as held. The end that
// dials may allow bulk on a metered path, and only movement tells the other end so.
const heldAfter = time.Second

// held says what keeps an object off its peer's metered paths, if that is why it has stood still.
func held(p agent.PeerStatus, capped func() bool, m agent.Message, still time.Duration) string {
	metered := slices.ContainsFunc(p.Paths, func(path agent.PathStatus) bool { return path.Metered })
	free := slices.ContainsFunc(p.Paths, func(path agent.PathStatus) bool { return path.Connected && !path.Metered })
	switch {
	case !metered || free:
	case !p.Connected && capped():
		return HeldCapped
	case p.Connected && (m.Deadline == 0 || m.DeliverLate) && !m.AllowMetered && still >= heldAfter:
		return HeldMetered
	}
	return ""
}

func (s *Server) capped() bool {
	metered := s.node.Status().Metered
	return metered != nil && metered.Capped
}
