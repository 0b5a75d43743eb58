package main

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"strings"

	"github.com/rs/zerolog"

	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/logqueue"
	"github.com/bcdir/bcdir/internal/text"
)

// queueStderr makes every later write to stderr return at once.
func (sh *shell) queueStderr(notice func(dropped uint64) []byte) {
	sh.queue = logqueue.New(sh.stderr, notice)
	sh.stderr = sh.queue
}

func plainNotice(dropped uint64) []byte {
	return fmt.Appendf(nil, "bcdir: %d lines were dropped while stderr was blocked\n", dropped)
}

// startLog returns the agent's log, which also takes in what libraries write to the standard one.
func (sh *shell) startLog(c *config.Config) zerolog.Logger {
	_, colour := terminalWidth(sh.stderr)
	sh.queueStderr(func(dropped uint64) []byte {
		var line bytes.Buffer
		logger := newLogger(&line, c.LogFormat, colour)
		logger.Warn().Uint64("dropped_log_lines", dropped).Msg("log lines were dropped while the log was blocked")
		return line.Bytes()
	})
	level, _ := zerolog.ParseLevel(c.LogLevel) // Load allows only levels that it knows
	logger := newLogger(sh.stderr, c.LogFormat, colour).Level(level)
	log.SetFlags(0)
	log.SetOutput(libraryLog{logger})
	return logger
}

// newLogger writes each event as one line, in which a peer's words stay text.
func newLogger(out io.Writer, format string, colour bool) zerolog.Logger {
	out = escapingWriter{out}
	if format == "text" {
		// The console writer quotes the values of fields, but not the message.
		out = zerolog.ConsoleWriter{Out: out, NoColor: !colour, TimeFormat: "2006-01-02 15:04:05", FormatPrepare: func(event map[string]any) error {
			if message, ok := event[zerolog.MessageFieldName].(string); ok {
				event[zerolog.MessageFieldName] = text.Printable(message)
			}
			return nil
		}}
	}
	return zerolog.New(out).With().Timestamp().Logger()
}

// escapingWriter must be given whole lines.
type escapingWriter struct{ out io.Writer }

func (w escapingWriter) Write(line []byte) (int, error) {
	_, err := w.out.Write(text.EscapeJSON(line))
	return len(line), err
}

type libraryLog struct{ logger zerolog.Logger }

func (l libraryLog) Write(p []byte) (int, error) {
	level := zerolog.WarnLevel
	if strings.Contains(string(p), "UDP-Buffer-Sizes") {
		level = zerolog.DebugLevel // quic-go asks for 7 MiB, which is seconds of a radio link
	}
	l.logger.WithLevel(level).Msg(strings.TrimSpace(string(p)))
	return len(p), nil
}
