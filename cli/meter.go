package cli

import (
	"time"

	"github.com/dustin/go-humanize"
)

const meterEvery = 100 * time.Millisecond

// meter paces the progress of work on many small things.
type meter struct {
	streams *streams
	shown   time.Time
}

// due reports whether it is time to show progress again.
func (m *meter) due() bool {
	if !m.streams.errIsTerminal || time.Since(m.shown) < meterEvery {
		return false
	}
	m.shown = time.Now()
	return true
}

func (m *meter) clear() {
	if !m.shown.IsZero() {
		m.streams.progress("")
	}
}

func records(count int64) string {
	if count == 1 {
		return "1 record"
	}
	return humanize.Comma(count) + " records"
}
