package client

import "github.com/caracal-kv/caracal/kv"

// Progress is reported after so many entries, or so many bytes of them.
const (
	progressEntries = 1024
	progressBytes   = 1 << 20
)

// Progress says how far a backup or a restore has come with a schema.
type Progress struct {
	Schema string
	// Checking says that a restore is still reading the backup through, and has written nothing.
	Checking bool
	// Total is zero in a backup.
	Entries, Total int64
}

// meter counts the entries of a backup or a restore, and reports the count now and then.
type meter struct {
	Progress
	report func(Progress) // may be nil
	bytes  int            // since the last report
}

func (m *meter) count(o *kv.Op) {
	m.bytes += len(o.Key) + len(o.Value)
	due := m.Entries%progressEntries == 0 || m.bytes > progressBytes
	if due && m.report != nil {
		m.bytes = 0
		m.report(m.Progress)
	}
	m.Entries++
}
