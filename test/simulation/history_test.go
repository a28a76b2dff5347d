package simulation

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/caracal-kv/caracal/kv"
)

// keyCount is how many keys the clients use. Each holds a number, and zero stands for no record.
const keyCount = 6

type values [keyCount]int64

func (c *cluster) key(i int) []byte { return c.schema.Key([]byte{'a' + byte(i)}) }

// keyOf returns the number of a user's key, or false if no client uses the key.
func keyOf(userKey []byte) (int, bool) {
	if len(userKey) != 1 || userKey[0] < 'a' || userKey[0] >= 'a'+keyCount {
		return 0, false
	}
	return int(userKey[0] - 'a'), true
}

// set stores the values of some records.
func (v *values) set(records ...kv.Record) error {
	for _, record := range records {
		i, known := keyOf(record.Key)
		value, err := strconv.ParseInt(string(record.Value), 10, 64)
		if !known || err != nil {
			return fmt.Errorf("nobody has written %q: %q", record.Key, record.Value)
		}
		v[i] = value
	}
	return nil
}

// access is what an operation does to one key. It reads before it writes.
type access struct {
	key   int
	reads bool
	// write is zero, kv.OpPut, kv.OpIncr or kv.OpDelete, and number its argument.
	write  kv.OpKind
	number int64
}

// operation is one atomic step of a client, with its outcome.
type operation struct {
	accesses []access
	// called and returned are places in the order of all calls and returns.
	called, returned int64
	// unknown says that the operation may or may not have been applied.
	unknown bool
	// read has the values of the keys that were read, and version is that of the writes.
	read    values
	version kv.Version
}

func (o *operation) writes() bool {
	return slices.ContainsFunc(o.accesses, func(a access) bool { return a.write != 0 })
}

// apply returns the state after the operation, and whether the operation has read state.
func (o *operation) apply(state values) (next values, consistent bool) {
	consistent = true
	for _, a := range o.accesses {
		if a.reads && !o.unknown && o.read[a.key] != state[a.key] {
			consistent = false
		}
		switch a.write {
		case kv.OpPut:
			state[a.key] = a.number
		case kv.OpIncr:
			state[a.key] += a.number
		case kv.OpDelete:
			state[a.key] = 0
		default:
		}
	}
	return state, consistent
}

// backup is the state that a backup holds.
type backup struct {
	called  int64
	version kv.Version
	holds   values
}

// history is all that the clients have done and seen.
type history struct {
	clock      int64
	operations []*operation
	backups    []backup
}

func (h *history) tick() int64 {
	h.clock++
	return h.clock
}

// check returns an error unless the operations are strictly serializable, and each backup is right.
func (h *history) check() error {
	model := porcupine.Model{
		Init: func() any { return values{} },
		Step: func(state, input, _ any) (bool, any) {
			next, consistent := input.(*operation).apply(state.(values))
			return consistent, next
		},
	}
	var operations []porcupine.Operation
	for _, o := range h.operations {
		returned := o.returned
		if o.unknown {
			returned = math.MaxInt64
		}
		operations = append(operations, porcupine.Operation{Input: o, Call: o.called, Return: returned})
	}
	if !porcupine.CheckOperations(model, operations) {
		return errors.New("the history is not strictly serializable")
	}
	for _, b := range h.backups {
		if err := h.checkBackup(b); err != nil {
			return err
		}
	}
	return nil
}

// checkBackup demands that a backup has every write that was acknowledged before it began, and is
// exactly what the writes up to its version leave. A write of unknown outcome has no known version, so
// its keys cannot be compared.
func (h *history) checkBackup(b backup) error {
	var included []*operation
	var unknown [keyCount]bool
	for _, o := range h.operations {
		switch {
		case !o.writes():
		case o.unknown:
			for _, a := range o.accesses {
				unknown[a.key] = true
			}
		case o.version <= b.version:
			included = append(included, o)
		case o.returned < b.called:
			return fmt.Errorf("the backup at version %v lacks the acknowledged write %+v", b.version, o)
		}
	}
	slices.SortStableFunc(included, func(a, b *operation) int { return cmp.Compare(a.version, b.version) })
	var want values
	for _, o := range included {
		want, _ = o.apply(want)
	}
	for key := range keyCount {
		if !unknown[key] && b.holds[key] != want[key] {
			return fmt.Errorf("the backup at version %v holds %v, and the writes up to there leave %v", b.version, b.holds, want)
		}
	}
	return nil
}

func TestTheChecksRefuseWrongHistories(t *testing.T) {
	put := &operation{accesses: []access{{write: kv.OpPut, number: 7}}, called: 1, returned: 2, version: 10}
	get := func(value int64) *operation {
		return &operation{accesses: []access{{reads: true}}, called: 3, returned: 4, read: values{value}}
	}
	right := history{operations: []*operation{put, get(7)}, backups: []backup{{called: 3, version: 10, holds: values{7}}}}
	if err := right.check(); err != nil {
		t.Errorf("a right history is refused: %v", err)
	}
	for name, wrong := range map[string]history{
		"a stale read":                    {operations: []*operation{put, get(0)}},
		"a backup from before a write":    {operations: []*operation{put}, backups: []backup{{called: 3, version: 9}}},
		"a backup that has lost a record": {operations: []*operation{put}, backups: []backup{{called: 3, version: 10}}},
	} {
		if wrong.check() == nil {
			t.Errorf("%s is accepted", name)
		}
	}
}
