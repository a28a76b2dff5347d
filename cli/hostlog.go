package cli

import (
	"bytes"
	"io"
	"log/slog"
)

// hostLog returns the log for the hosts of this process. From then on nothing that is written
// to stderr can block.
func (c *streams) hostLog(level slog.Leveler, asJSON bool) *slog.Logger {
	c.queue = &logQueue{out: unblockCrashReports(), notice: func(dropped int) []byte {
		var line bytes.Buffer
		// The gap is reported whatever the level, as the lines in it had that level.
		newLogger(&line, slog.LevelWarn, asJSON).Warn("dropped lines of the log, as stderr was not being read", "lines", dropped)
		return line.Bytes()
	}}
	c.err = c.queue
	return newLogger(c.queue, level, asJSON)
}

func newLogger(out io.Writer, level slog.Leveler, asJSON bool) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if asJSON {
		return slog.New(slog.NewJSONHandler(out, options))
	}
	return slog.New(slog.NewTextHandler(out, options))
}
