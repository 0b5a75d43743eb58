package main

import (
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

// These say what a send waits for. Each takes the peer's name.
const (
	waitingForPeer = "waiting for %s to connect"
	waitingForFree = "waiting for a free path to %s, since only a metered one answers; to use that, give --allow-metered"
	waitingForCap  = "waiting for a free path to %s, since the metered ones are closed at their cap; see bcdir status"
)

// meter shows a send's progress on stderr: a bar on a terminal, and anywhere a
// line when the object has to wait.
type meter struct {
	sh      *shell
	peer    string
	width   int    // zero unless stderr is a terminal
	waiting string // empty while the object can move
	drawn   bool
}

func newMeter(sh *shell, peer string) *meter {
	width, _ := terminalWidth(sh.stderr)
	return &meter{sh: sh, peer: peer, width: width}
}

func (m *meter) show(p control.Progress) {
	var waiting string
	switch {
	case p.Held == control.HeldMetered:
		waiting = waitingForFree
	case p.Held == control.HeldCapped:
		waiting = waitingForCap
	case !p.Connected:
		waiting = waitingForPeer
	}
	if waiting != "" && waiting != m.waiting {
		m.clear()
		m.sh.notef(waiting, m.peer)
	}
	if m.waiting = waiting; waiting != "" || m.width == 0 {
		return
	}
	share := min(1, float64(p.BytesDone)/float64(max(p.BytesTotal, 1)))
	line := fmt.Sprintf("%3d%% %8s of %s", int(100*share), units.RoundSize(p.BytesDone), units.RoundSize(p.BytesTotal))
	if cells := min(40, m.width-len(line)-4); cells > 0 {
		line = fmt.Sprintf("[%-*s] %s", cells, strings.Repeat("=", int(share*float64(cells))), line)
	}
	fmt.Fprintf(m.sh.stderr, "\r%.*s\x1b[K", m.width-1, line)
	m.drawn = true
}

func (m *meter) clear() {
	if m.drawn {
		fmt.Fprint(m.sh.stderr, "\r\x1b[K")
	}
	m.drawn = false
}

func terminalWidth(w io.Writer) (width int, isTerminal bool) {
	f, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(f.Fd())) || os.Getenv("TERM") == "dumb" {
		return 0, false
	}
	if width, _, err := term.GetSize(int(f.Fd())); err == nil && width > 0 {
		return width, true
	}
	return 80, true // a serial console does not know its size
}
