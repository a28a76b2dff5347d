package cluster

import (
	"bytes"
	"context"
	"flag"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"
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
	// heard is given the name of the next machine to log what is awaited.
	awaited string
	heard   chan<- string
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
	return slog.New(counting{Handler: text, journal: j, machine: machine})
}

type counting struct {
	slog.Handler
	journal *journal
	machine string
}

// Enabled also takes the steps of transactions, which are counted and not printed.
func (c counting) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelDebug-2 || c.Handler.Enabled(ctx, level)
}

func (c counting) Handle(ctx context.Context, record slog.Record) error {
	if c.journal.count(record.Message, c.machine) {
		time.Sleep(time.Nanosecond) // Fake time passes only once the test has struck, and waits again.
	}
	if !c.Handler.Enabled(ctx, record.Level) {
		return nil
	}
	return c.Handler.Handle(ctx, record)
}

// count reports whether the message was awaited.
func (j *journal) count(message, machine string) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.counts[message]++; j.heard == nil || message != j.awaited {
		return false
	}
	j.heard <- machine
	j.heard = nil
	return true
}

// Await returns the next machine to log a message, or nil if none does within a time.
// The goroutine that has logged it stands still until the caller lets time pass.
func (c *Cluster) Await(message string, within time.Duration) *Machine {
	heard := make(chan string, 1)
	c.log.mu.Lock()
	c.log.awaited, c.log.heard = message, heard
	c.log.mu.Unlock()
	select {
	case name := <-heard:
		return c.Machines[slices.IndexFunc(c.Machines, func(m *Machine) bool { return m.Name == name })]
	case <-time.After(within):
		return nil
	}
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
