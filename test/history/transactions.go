package history

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// TransactionKeys is how many keys a history of transactions has.
const TransactionKeys = 4

// Transactions is a history of transactions and plain operations, which is checked
// against one machine that holds all the keys. So it checks strict serializability.
//
// Each transaction that writes also stores a mark. That tells in the end what became of
// one with an unknown outcome, which keeps the search short.
type Transactions struct {
	Keys    [TransactionKeys]string
	Timeout time.Duration
	log
	// unsure and refused are known by their marks.
	unsure  map[string]porcupine.Operation
	refused map[string]bool
}

// action is an operation on one of the keys. A condition is a putIfAbsent or a putIfVersion.
type action struct {
	input
	place int
}

type transaction struct {
	conditions []action
	branches   [2][]action
	// plain says that it is one action, to be sent as such.
	plain bool
	mark  string
}

type outcome struct {
	branch  int
	outputs []output
}

// Call makes random operations, with a pause of up to pause between them, until ctx ends.
func (h *Transactions) Call(ctx context.Context, schema *client.Schema, random *rand.Rand, pause time.Duration) {
	caller := int(h.callers.Add(1)) - 1
	var seen [TransactionKeys]kv.Version
	for n := int64(1); ctx.Err() == nil; n++ {
		in := h.draw(random, (int64(caller+1)<<24+n)<<16, &seen)
		out := h.record(caller, schema, in)
		for i, o := range out.outputs {
			if o.version != 0 {
				seen[in.branches[out.branch][i].place] = o.version
			}
		}
		time.Sleep(time.Duration(random.Int64N(int64(pause) + 1)))
	}
}

func (h *Transactions) draw(random *rand.Rand, value int64, seen *[TransactionKeys]kv.Version) (t transaction) {
	some := func(count int, kinds ...kind) (actions []action) {
		for _, place := range random.Perm(TransactionKeys)[:count] {
			actions = append(actions, action{input{kinds[random.IntN(len(kinds))], h.Keys[place], value, seen[place]}, place})
		}
		return actions
	}
	switch random.IntN(6) {
	case 0, 1:
		t.plain, t.branches[0] = true, some(1, get, get, get, put)
	case 2:
		t.branches[0] = some(2+random.IntN(TransactionKeys-1), get)
	default:
		t.conditions = some(random.IntN(3), putIfVersion, putIfVersion, putIfAbsent)
		t.branches = [2][]action{some(1+random.IntN(3), get, put, put, remove, incr), some(1+random.IntN(2), get, get, put)}
		t.mark = fmt.Sprint(t.branches[0][0].key, "/", value)
	}
	return t
}

func (h *Transactions) record(caller int, schema *client.Schema, in transaction) outcome {
	ctx, cancel := context.WithTimeout(context.Background(), h.Timeout)
	defer cancel()
	operation := porcupine.Operation{ClientId: caller, Input: in, Call: h.clock.Add(1)}
	out, err := in.perform(ctx, schema)
	operation.Output, operation.Return = out, h.clock.Add(1)

	h.mu.Lock()
	defer h.mu.Unlock()
	if h.unsure == nil {
		h.unsure, h.refused = map[string]porcupine.Operation{}, map[string]bool{}
	}
	switch reads := in.mark == "" && in.branches[0][0].kind == get; {
	case err == nil && reads:
		h.counts.Reads++
	case err == nil:
		h.counts.Writes++
	case errors.Is(err, kv.ErrOutcomeUnknown) && !reads:
		h.counts.Unknown++
		if operation.Output, operation.Return = (outcome{outputs: []output{{unknown: true}}}), math.MaxInt64; !in.plain {
			h.unsure[in.mark] = operation
			return outcome{}
		}
	case errors.Is(err, kv.ErrUnavailable) || errors.Is(err, kv.ErrOverloaded):
		h.counts.Refused++
		h.refused[in.mark] = true
		return outcome{}
	default:
		h.unexpected = errors.Join(h.unexpected, fmt.Errorf("%v: %w", in, err))
		return outcome{}
	}
	h.operations = append(h.operations, operation)
	return out
}

func (t transaction) perform(ctx context.Context, schema *client.Schema) (out outcome, _ error) {
	if t.plain {
		one, err := perform(ctx, schema, t.branches[0][0].input)
		return outcome{outputs: []output{one}}, err
	}
	txn := kv.Txn{Then: t.operations(0), Else: t.operations(1)}
	for _, c := range t.conditions {
		if txn.If = append(txn.If, kv.VersionIs([]byte(c.key), c.version)); c.kind == putIfAbsent {
			txn.If[len(txn.If)-1] = kv.Absent([]byte(c.key))
		}
	}
	result, err := schema.Txn(ctx, txn)
	if err != nil {
		return out, err
	}
	if !result.Succeeded {
		out.branch = 1
	}
	out.outputs = make([]output, len(t.branches[out.branch]))
	for i := range out.outputs {
		if r := result.Results[i]; r != nil {
			value, _ := strconv.ParseInt(string(r.Value), 10, 64) // a put or a delete has none
			out.outputs[i] = output{found: true, value: value, version: r.Version}
		}
	}
	return out, nil
}

func (t transaction) operations(branch int) (ops []kv.Op) {
	for _, a := range t.branches[branch] {
		key := []byte(a.key)
		ops = append(ops, map[kind]kv.Op{get: kv.Get(key), put: kv.Put(key, strconv.AppendInt(nil, a.value, 10)), remove: kv.Delete(key), incr: kv.Incr(key, 1)}[a.kind])
	}
	if t.mark != "" {
		ops = append(ops, kv.Put([]byte(t.mark), []byte{byte(branch)}))
	}
	return ops
}

// Finish adds a read of every key, and the transactions whose marks show that they were applied.
func (h *Transactions) Finish(ctx context.Context, schema *client.Schema) error {
	var all transaction
	for place, key := range h.Keys {
		all.branches[0] = append(all.branches[0], action{input{kind: get, key: key}, place})
	}
	if h.record(int(h.callers.Add(1))-1, schema, all).outputs == nil {
		return errors.New("the keys cannot be read")
	}
	for mark, err := range schema.Scan(ctx, kv.Range{Start: []byte(h.Keys[0])}) {
		if err != nil || h.refused[string(mark.Key)] {
			return errors.Join(err, fmt.Errorf("the transaction of %q was refused, and applied", mark.Key))
		}
		if operation, unsure := h.unsure[string(mark.Key)]; unsure {
			branch := int(mark.Value[0])
			operation.Output = outcome{branch, slices.Repeat([]output{{unknown: true, version: mark.Version}}, TransactionKeys)}
			h.operations = append(h.operations, operation)
		}
	}
	return nil
}

// Check returns an error unless the history is strictly serializable.
func (h *Transactions) Check() error { return h.check(transactionModel) }

type registers [TransactionKeys]register

func (all registers) step(in transaction, out outcome) (bool, registers) {
	failed := slices.ContainsFunc(in.conditions, func(c action) bool { return !all[c.place].allows(c.input) })
	if failed != (out.branch == 1) {
		return false, all
	}
	for i, a := range in.branches[out.branch] {
		o, ok := out.outputs[i], true
		switch r := &all[a.place]; {
		case a.kind == get && o.unknown:
		case a.kind == incr:
			ok, *r = r.written(r.value+1, o.version)
			ok = ok && (o.unknown || o.value == r.value)
		default:
			ok, *r = r.step(a.input, o)
		}
		if !ok {
			return false, all
		}
	}
	return true, all
}

var transactionModel = porcupine.Model{
	Init:              func() any { return registers{} },
	Step:              func(state, in, out any) (bool, any) { return state.(registers).step(in.(transaction), out.(outcome)) },
	DescribeOperation: model.DescribeOperation,
}
