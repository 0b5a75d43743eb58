package cli

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
)

// Progress keeps a bar and one line up to date on a terminal. Elsewhere it prints a line
// every few seconds. Use it outside virtual time, from any goroutine.
type Progress struct {
	w        io.Writer
	terminal bool
	total    int
	start    time.Time

	mu    sync.Mutex
	done  int
	shown time.Time
}

// NewProgress starts to count towards total steps.
func NewProgress(w io.Writer, total int) *Progress {
	file, ok := w.(*os.File)
	return &Progress{w: w, terminal: ok && term.IsTerminal(int(file.Fd())), total: total, start: time.Now()}
}

// Step counts one finished step, and names it.
func (p *Progress) Step(what string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.done++
	line := fmt.Sprintf("%d/%d in %v: %s", p.done, p.total, time.Since(p.start).Round(time.Second), what)
	switch {
	case p.terminal:
		const width = 16
		filled := min(width*p.done/max(p.total, 1), width)
		fmt.Fprint(p.w, "\r\x1b[K[", strings.Repeat("#", filled), strings.Repeat("-", width-filled), "] ", p.fit(line, width+3))
	case time.Since(p.shown) > 5*time.Second:
		fmt.Fprintln(p.w, line)
		p.shown = time.Now()
	}
}

// fit cuts a line to what the terminal has left after some columns, since one that wraps cannot be redrawn.
func (p *Progress) fit(line string, used int) string {
	columns, _, err := term.GetSize(int(p.w.(*os.File).Fd()))
	if letters := []rune(line); err == nil && columns > used && len(letters) >= columns-used {
		return string(letters[:columns-used-1])
	}
	return line
}

// Close clears the line.
func (p *Progress) Close() {
	if p.terminal {
		fmt.Fprint(p.w, "\r\x1b[K")
	}
}
