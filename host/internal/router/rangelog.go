package router

import (
	"bytes"
	"context"
	"log/slog"
	"maps"
	"strconv"
	"sync"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const (
	// stepTimeout is how long a range delete is remembered while its next step does not come.
	stepTimeout = time.Minute
	// maxOpenDeletes bounds the range deletes that are remembered. Any others log each step.
	maxOpenDeletes = 256
	// maxLoggedKeyBytes is where a bound of a range is cut short in the log.
	maxLoggedKeyBytes = 256
)

// rangeLog logs the range deletes that clients send to this host, each once.
//
// A client deletes a range in steps, at least one for each partition, and nothing marks a step as
// the first. But all the steps have the same end, and each begins where the one before stopped. So
// the log remembers how far each unfinished delete has come, and is silent about a step that goes
// on from there. A thick client sends its steps to several hosts, each of which logs the first
// step that it gets, with all that is then left of the range.
type rangeLog struct {
	log *slog.Logger

	mu   sync.Mutex
	open map[deleteID]deleteProgress
}

// deleteID is what all the steps of one range delete have in common.
type deleteID struct {
	token lut.TokenID
	end   string
}

type deleteProgress struct {
	// next is the least key at which a further step can begin.
	next []byte
	at   time.Time
}

// note takes each op.DeleteRange from a client, with its result. It logs the step if the step may
// have had an effect, and does not continue a delete that has been logged.
func (l *rangeLog) note(table *lut.Table, token lut.TokenID, step *op.Op, result *op.Result) {
	schema, known := table.Schema(lut.SchemaOf(step.Key))
	inDataPlane := known && schema.Rules.Replication != kv.Raft
	var next []byte
	switch {
	case result.Disposition() == op.Succeeded:
		next = result.Resume
	case result.Disposition() == op.OutcomeUnknown:
		next = step.Key // it may have been applied, and will be sent again
	case inDataPlane && (result.Err.Is(kv.ErrInvalid) || result.Unserved()):
		// The protocols of the data plane refuse the operation, and the client goes on to delete key by key.
	default:
		return
	}
	continues := l.advance(deleteID{token, string(step.End)}, step.Key, next)
	if continues {
		return
	}
	name := "(not yet known to this host)"
	if known {
		name = schema.Name
	}
	attributes := []slog.Attr{slog.String("schema", name), slog.String("range", formatRange(lut.UserRange(step.Range())))}
	if t := table.Token(token); t != nil {
		attributes = append(attributes, slog.String("token", t.Name))
	}
	l.log.LogAttrs(context.Background(), slog.LevelInfo, "a client is deleting a range", attributes...)
}

// advance records that a delete has come from start to next, which is empty after its last step.
// It reports whether the step continues a delete that has been logged.
func (l *rangeLog) advance(id deleteID, start, next []byte) (continues bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(l.open, func(_ deleteID, p deleteProgress) bool { return now.Sub(p.at) > stepTimeout })
	before, found := l.open[id]
	delete(l.open, id)
	if len(next) > 0 && len(l.open) < maxOpenDeletes {
		l.open[id] = deleteProgress{next: bytes.Clone(next), at: now}
	}
	return found && bytes.Compare(start, before.next) >= 0
}

// formatRange quotes the keys itself, as a JSON log would lose bytes that are not UTF-8.
func formatRange(r kv.Range) string {
	end := "end"
	if len(r.End) > 0 {
		end = formatKey(r.End)
	}
	return "[" + formatKey(r.Start) + ", " + end + ")"
}

func formatKey(key []byte) string {
	if len(key) > maxLoggedKeyBytes {
		return strconv.Quote(string(key[:maxLoggedKeyBytes])) + "..."
	}
	return strconv.Quote(string(key))
}
