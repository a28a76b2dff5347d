package cluster

import (
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/sim"
)

// Tear cuts the power of machines in the middle of a sync: it stalls their disks
// for a while, and then each keeps a random part of the start of what it was
// given meanwhile.
func (c *Cluster) Tear(machines []*Machine, stall time.Duration, random *rand.Rand) {
	c.T.Helper()
	before := make([]map[string][]byte, len(machines))
	for _, m := range machines {
		defer m.Disk.HoldSyncs()()
	}
	synctest.Wait() // for the syncs that had already begun
	for i, m := range machines {
		before[i] = m.writeAheadLogs()
	}
	time.Sleep(stall)
	for _, m := range machines {
		m.end("tear the log of", (*sim.Node).PowerOff, 100)
	}
	for i, m := range machines {
		m.tear(before[i], random)
	}
}

func (m *Machine) tear(before map[string][]byte, random *rand.Rand) {
	for path, now := range m.writeAheadLogs() {
		old, existed := before[path]
		first, end := 0, len(now)
		for first < min(len(old), end) && old[first] == now[first] {
			first++
		}
		// A log that is used again is written over, and so does not grow.
		for end > first && end <= len(old) && old[end-1] == now[end-1] {
			end--
		}
		if !existed || first == end {
			continue
		}
		cut := first + random.IntN(end-first+1)
		file, err := m.Disk.FS().Create(path, vfs.WriteCategoryUnspecified)
		m.cluster.Must(err)
		_, err = file.Write(append(now[:cut:cut], old[min(cut, len(old)):]...))
		m.cluster.Must(errors.Join(err, file.Close()))
	}
}

func (m *Machine) writeAheadLogs() map[string][]byte {
	files, dir, logs := m.Disk.FS(), m.Config.Data+"/store", map[string][]byte{}
	names, err := files.List(dir)
	m.cluster.Must(err)
	for _, name := range names {
		// One that has just been flushed may be gone.
		if file, err := files.Open(dir + "/" + name); err == nil {
			if strings.HasSuffix(name, ".log") {
				logs[dir+"/"+name], err = io.ReadAll(file)
			}
			m.cluster.Must(errors.Join(err, file.Close()))
		}
	}
	return logs
}
