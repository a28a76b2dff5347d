// Package history records what concurrent clients do to a few keys, and checks
// with Porcupine that it is linearizable.
package history

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// History is the operations of any number of callers.
type History struct {
	// Keys are those that the callers use.
	Keys []string
	// Timeout is how long a caller waits for one operation.
	Timeout time.Duration
	// MaxHops, if set, is the most that any try may take.
	MaxHops int
	// Plain keeps to gets, puts and deletes, and ignores what a delete says it has found.
	Plain bool
	log
}

// log is what a history has recorded.
type log struct {
	// clock orders calls and returns. Fake time stands still while code runs,
	// so it would call too much concurrent.
	clock   atomic.Int64
	callers atomic.Int64

	mu         sync.Mutex
	operations []porcupine.Operation
	counts     Counts
	unexpected error
}

// Counts says how a history's operations ended.
type Counts struct {
	Reads, Writes, Conflicts int
	// Refused ones were reported as not applied, and are checked never to show.
	Refused, Unknown int
	MostHops         int
}

// Counts returns the counts so far.
func (h *log) Counts() Counts {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.counts
}

// Call makes random operations, one after another with a pause of up to pause
// between them, until ctx ends.
func (h *History) Call(ctx context.Context, schema *client.Schema, random *rand.Rand, pause time.Duration) {
	if h.Plain {
		h.call(ctx, schema, random, pause, h.Timeout, plainKinds)
	} else {
		h.call(ctx, schema, random, pause, h.Timeout, kinds)
	}
}

// Read is Call with gets alone, for which it waits no longer than pause. A caller that also writes is soon stuck at a
// deposed leader, and no longer asks it for what it might wrongly give.
func (h *History) Read(ctx context.Context, schema *client.Schema, random *rand.Rand, pause time.Duration) {
	h.call(ctx, schema, random, pause, pause, []kind{get})
}

func (h *History) call(ctx context.Context, schema *client.Schema, random *rand.Rand, pause, timeout time.Duration, kinds []kind) {
	caller := int(h.callers.Add(1)) - 1
	seen := map[string]kv.Version{}
	for n := int64(1); ctx.Err() == nil; n++ {
		in := input{kind: kinds[random.IntN(len(kinds))], key: h.Keys[random.IntN(len(h.Keys))]}
		// Every value is new and far from the others, so that a write which is
		// lost, applied twice or applied after its refusal shows.
		in.value, in.version = (int64(caller+1)<<24+n)<<16, seen[in.key]
		if out := h.record(caller, schema, in, timeout); out.version != 0 {
			seen[in.key] = out.version
		}
		time.Sleep(time.Duration(random.Int64N(int64(pause) + 1)))
	}
}

// ReadAll adds a read of every key, and fails unless each is answered.
func (h *History) ReadAll(schema *client.Schema) error {
	caller := int(h.callers.Add(1)) - 1
	for _, key := range h.Keys {
		if h.record(caller, schema, input{kind: get, key: key}, h.Timeout).unknown {
			return fmt.Errorf("%q cannot be read", key)
		}
	}
	return nil
}

func (h *History) record(caller int, schema *client.Schema, in input, timeout time.Duration) output {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	ctx = client.WithTrace(ctx, &client.Trace{Answered: h.noteHops})
	operation := porcupine.Operation{ClientId: caller, Input: in, Call: h.clock.Add(1)}
	out, err := perform(ctx, schema, in)
	operation.Return = h.clock.Add(1)

	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case err == nil && in.kind == get:
		h.counts.Reads++
	case err == nil:
		h.counts.Writes++
	case errors.Is(err, kv.ErrConditionFailed):
		h.counts.Conflicts++
		out.failed = true
	case errors.Is(err, kv.ErrOutcomeUnknown) && in.kind != get:
		h.counts.Unknown++
		out, operation.Return = output{unknown: true}, math.MaxInt64
	case errors.Is(err, kv.ErrUnavailable) || errors.Is(err, kv.ErrOverloaded):
		h.counts.Refused++
		return output{unknown: true}
	default:
		h.unexpected = errors.Join(h.unexpected, fmt.Errorf("%v: %w", in, err))
		return output{unknown: true}
	}
	out.unknown = out.unknown || h.Plain && in.kind == remove
	operation.Output = out
	h.operations = append(h.operations, operation)
	return out
}

func (h *History) noteHops(hops int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.counts.MostHops = max(h.counts.MostHops, hops); h.MaxHops != 0 && hops > h.MaxHops {
		h.unexpected = fmt.Errorf("a request took %d hops, where %d are allowed", hops, h.MaxHops)
	}
}

func perform(ctx context.Context, schema *client.Schema, in input) (out output, err error) {
	key, value := []byte(in.key), strconv.AppendInt(nil, in.value, 10)
	switch in.kind {
	case get:
		record, err := schema.Get(ctx, key)
		if errors.Is(err, kv.ErrNotFound) {
			return output{}, nil
		}
		if err != nil {
			return output{}, err
		}
		out = output{found: true, version: record.Version}
		out.value, err = strconv.ParseInt(string(record.Value), 10, 64)
		return out, err
	case put:
		out.version, err = schema.Put(ctx, key, value)
	case putIfAbsent:
		out.version, err = schema.Put(ctx, key, value, client.IfAbsent())
	case putIfVersion:
		out.version, err = schema.Put(ctx, key, value, client.IfVersion(in.version))
	case remove:
		out.found, err = schema.Delete(ctx, key)
	case incr:
		out.value, err = schema.Incr(ctx, key, 1)
	}
	return out, err
}

// Check returns an error unless the history is linearizable. It leaves a
// drawing of one that is not in a new temporary directory.
func (h *History) Check() error { return h.check(model) }

func (h *log) check(model porcupine.Model) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.unexpected != nil {
		return h.unexpected
	}
	if porcupine.CheckOperations(model, h.operations) {
		return nil
	}
	_, info := porcupine.CheckOperationsVerbose(model, h.operations, 0)
	dir, err := os.MkdirTemp("", "caracal-history-")
	path := filepath.Join(dir, "history.html")
	if err == nil {
		err = porcupine.VisualizePath(model, info, path)
	}
	return errors.Join(fmt.Errorf("the history is not linearizable: see %s", path), err)
}
