package main

import (
	"bytes"
	"io"
	"time"

	"github.com/rs/zerolog"

	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/logqueue"
	"github.com/bcdir/bcdir/internal/text"
)

// startLog returns a log with the agent's level and format, which never waits for its reader.
func startLog(stderr io.Writer, c *config.Config) (log zerolog.Logger, flush func()) {
	queue := logqueue.New(stderr, func(dropped uint64) []byte {
		var line bytes.Buffer
		notice := newLogger(&line, c.LogFormat)
		notice.Warn().Uint64("dropped_log_lines", dropped).Msg("log lines were dropped while the log was blocked")
		return line.Bytes()
	})
	level, _ := zerolog.ParseLevel(c.LogLevel) // Load allows only levels that it knows
	return newLogger(queue, c.LogFormat).Level(level), queue.Flush
}

func newLogger(out io.Writer, format string) zerolog.Logger {
	out = escapingWriter{out}
	if format == "text" {
		out = zerolog.ConsoleWriter{Out: out, NoColor: true, TimeFormat: time.DateTime}
	}
	return zerolog.New(out).With().Timestamp().Logger()
}

// escapingWriter keeps a topic from commanding a terminal. It must be given whole lines.
type escapingWriter struct{ out io.Writer }

func (w escapingWriter) Write(line []byte) (int, error) {
	_, err := w.out.Write(text.EscapeJSON(line))
	return len(line), err
}
