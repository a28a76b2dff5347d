package cluster

import (
	"bytes"
	"context"
	"flag"
	"log/slog"
	"maps"
	"sync"
)

const (
	journalBytes = 8 << 20
	tailBytes    = 24 << 10
)

var debug = flag.Bool("cluster.debug", false, "log all that the hosts and the Raft library say, and print the whole log of a failing cluster")

// journal keeps the end of what the hosts have logged, and counts each message.
// Hosts log their rare paths at debug level, so the counts show what a run has
// exercised.
type journal struct {
	mu     sync.Mutex
	text   []byte
	counts map[string]int
}

func (j *journal) Write(line []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.text = append(j.text, line...); len(j.text) > journalBytes {
		j.text = bytes.Clone(j.text[journalBytes/2:])
	}
	return len(line), nil
}

func (j *journal) all() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return string(j.text)
}

func (j *journal) tail() string {
	text := j.all()
	if *debug {
		return text
	}
	return text[max(0, len(text)-tailBytes):]
}

func (j *journal) logger(machine string) *slog.Logger {
	level := slog.LevelDebug
	if *debug {
		level -= 4
	}
	text := slog.NewTextHandler(j, &slog.HandlerOptions{Level: level}).WithAttrs([]slog.Attr{slog.String("on", machine)})
	return slog.New(counting{Handler: text, journal: j})
}

type counting struct {
	slog.Handler
	journal *journal
}

func (c counting) Handle(ctx context.Context, record slog.Record) error {
	c.journal.mu.Lock()
	c.journal.counts[record.Message]++
	c.journal.mu.Unlock()
	return c.Handler.Handle(ctx, record)
}

// Logged counts how often the hosts have logged a message.
func (c *Cluster) Logged(message string) int {
	c.log.mu.Lock()
	defer c.log.mu.Unlock()
	return c.log.counts[message]
}

// Messages counts each message that the hosts have logged.
func (c *Cluster) Messages() map[string]int {
	c.log.mu.Lock()
	defer c.log.mu.Unlock()
	return maps.Clone(c.log.counts)
}

// Log returns the end of what the hosts have logged.
func (c *Cluster) Log() string { return c.log.all() }
