package cluster

import (
	"bytes"
	"flag"
	"log/slog"
	"sync"
)

const (
	journalBytes = 8 << 20
	tailBytes    = 24 << 10
)

var debug = flag.Bool("cluster.debug", false, "log at debug level, and print the whole log of a failing cluster")

func logLevel() slog.Level {
	if *debug {
		return slog.LevelDebug
	}
	return slog.LevelInfo
}

// journal keeps the end of what the hosts have logged.
type journal struct {
	mu   sync.Mutex
	text []byte
}

func (j *journal) Write(line []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.text = append(j.text, line...); len(j.text) > journalBytes {
		j.text = bytes.Clone(j.text[journalBytes/2:])
	}
	return len(line), nil
}

func (j *journal) tail() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	if *debug {
		return string(j.text)
	}
	return string(j.text[max(0, len(j.text)-tailBytes):])
}

// Logged counts how often the hosts have logged text.
func (c *Cluster) Logged(text string) int {
	c.log.mu.Lock()
	defer c.log.mu.Unlock()
	return bytes.Count(c.log.text, []byte(text))
}
