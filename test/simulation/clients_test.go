package simulation

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
)

// clients is the workload. Each client repeats an operation until it has an outcome.
type clients struct {
	*cluster
	history history
	// active counts the clients that have yet to finish.
	active int
}

// client has one request slot.
type client struct {
	*clients
	id op.WriteID
}

// start runs a client that does one job after another while the faults last.
func (c *clients) start(longestPause time.Duration, job func(*client, func())) {
	one := &client{clients: c}
	binary.BigEndian.PutUint64(one.id.Slot[:], c.random.Uint64()|1)
	c.active++
	var next func()
	next = func() {
		if c.now >= faultyTime {
			c.active--
			return
		}
		c.after(c.between(0, longestPause), func() { job(one, next) })
	}
	next()
}

// send repeats an operation for as long as no leader answers it. maybeApplied says whether a try
// before the last had an unknown outcome.
func (c *clients) send(o op.Op, done func(result op.Result, maybeApplied bool)) {
	maybeApplied := false
	var try func()
	try = func() {
		c.try(outside, c.anyMachine().id, o, func(result op.Result) {
			disposition := result.Disposition()
			if disposition == op.Succeeded || disposition == op.Rejected {
				done(result, maybeApplied)
				return
			}
			maybeApplied = maybeApplied || disposition == op.OutcomeUnknown
			c.after(c.between(time.Millisecond, 100*time.Millisecond), try)
		})
	}
	try()
}

// operate makes one random operation.
func (c *client) operate(done func()) {
	number := 1 + c.random.Int64N(1_000_000)
	keys := c.random.Perm(keyCount)[:2+c.random.IntN(3)]
	slices.Sort(keys)
	key := c.random.IntN(keyCount)
	var accesses []access
	switch c.random.IntN(8) {
	case 0, 1:
		c.perform(op.Op{Kind: op.Get, Key: c.key(key)}, []access{{key: key, reads: true}}, done)
	case 2:
		put := op.Op{Kind: op.Put, Key: c.key(key), Value: strconv.AppendInt(nil, number, 10)}
		c.perform(put, []access{{key: key, write: kv.OpPut, number: number}}, done)
	case 3:
		incr := op.Op{Kind: op.Incr, Key: c.key(key), Number: number}
		c.perform(incr, []access{{key: key, reads: true, write: kv.OpIncr, number: number}}, done)
	case 4, 5:
		for _, key := range keys {
			accesses = append(accesses, access{key: key, reads: true})
		}
		c.perform(c.transaction(op.ReadOnlyTxn, accesses), accesses, done)
	default:
		writes := []kv.OpKind{kv.OpIncr, kv.OpIncr, kv.OpPut, kv.OpDelete}
		for _, key := range keys {
			accesses = append(accesses, access{key: key, reads: c.chance(0.5), write: writes[c.random.IntN(len(writes))], number: number})
		}
		c.perform(c.transaction(op.Txn, accesses), accesses, done)
	}
}

// transaction returns the operation for accesses, which are in the order of their keys.
func (c *clients) transaction(kind op.Kind, accesses []access) op.Op {
	o := op.Op{Kind: kind}
	for _, a := range accesses {
		var steps []op.Step
		if a.reads {
			steps = append(steps, op.Step{Kind: kv.OpGet})
		}
		switch a.write {
		case kv.OpPut:
			steps = append(steps, op.Step{Kind: a.write, Value: strconv.AppendInt(nil, a.number, 10)})
		case kv.OpIncr:
			steps = append(steps, op.Step{Kind: a.write, By: a.number})
		case kv.OpDelete:
			steps = append(steps, op.Step{Kind: a.write})
		default:
		}
		item := op.Item{Key: c.key(a.key), Steps: [2][]op.Step{op.Then: steps}}
		o.Key = item.Key
		o.Value = item.Append(o.Value)
	}
	return o
}

// perform sends an operation until it has an outcome, and adds it to the history.
func (c *client) perform(o op.Op, accesses []access, done func()) {
	recorded := &operation{accesses: accesses, called: c.history.tick()}
	if recorded.writes() {
		c.id.Sequence++
		c.id.FirstTry = startOfTime.Add(c.now).UnixNano()
		o.ID = c.id
	}
	var finish func(op.Result, bool)
	finish = func(result op.Result, maybeApplied bool) {
		refusedForItsDate := result.Err != nil && result.Err.Is(op.ErrBadStamp)
		switch {
		case refusedForItsDate && !maybeApplied:
			o.ID.FirstTry = result.Number
			c.send(o, finish)
			return
		case refusedForItsDate:
			recorded.unknown = true
		case result.Err != nil:
			c.failf("%+v fails: %v", accesses, result.Err)
		default:
			c.must(readOutcome(recorded, &o, &result))
		}
		c.add(recorded)
		done()
	}
	c.send(o, finish)
}

func readOutcome(recorded *operation, o *op.Op, result *op.Result) error {
	recorded.version = result.Version
	first := recorded.accesses[0]
	if o.Kind == op.Incr {
		recorded.read[first.key] = result.Number - first.number
		return nil
	}
	if o.Kind == op.Get && len(result.Records) == 1 {
		result.Records[0].Key = o.Key[op.PrefixBytes:]
	}
	for _, record := range result.Records {
		// A transaction also returns, without their values, records that it has only deleted.
		if len(record.Value) == 0 {
			continue
		}
		if err := recorded.read.set(record); err != nil {
			return err
		}
	}
	return nil
}

func (c *clients) add(recorded *operation) {
	recorded.returned = c.history.tick()
	c.history.operations = append(c.history.operations, recorded)
	c.note("an operation has ended", func() string { return fmt.Sprintf("%+v", *recorded) })
}

// fillLog makes a large entry that changes nothing, so that logs are truncated.
func (c *client) fillLog(done func()) {
	missing := append(c.key(c.random.IntN(keyCount)), " is never written"...)
	c.send(op.Op{Kind: op.Put, Key: missing, Value: make([]byte, 9<<10), Condition: op.IfPresent}, func(op.Result, bool) { done() })
}

// export scans the schema in small pages, as an export does. Each page enters the history as a read
// of every key that it covers, so the export must have all that was acknowledged before it.
func (c *client) export(done func()) { c.exportFrom(c.schema.Keys(), done) }

func (c *client) exportFrom(rest kv.Range, done func()) {
	page := &operation{called: c.history.tick()}
	c.send(op.Op{Kind: op.Scan, Key: rest.Start, End: rest.End, Number: 3}, func(result op.Result, _ bool) {
		if result.Err != nil {
			c.failf("a scan fails: %v", result.Err)
			return
		}
		covered := rest
		if len(result.Resume) > 0 {
			covered.End = result.Resume
		}
		unseen := covered
		for _, record := range result.Records {
			key := c.schema.Key(record.Key)
			if !unseen.Contains(key) {
				c.failf("a scan gives %q out of order", record.Key)
			}
			unseen.Start = kv.After(key)
		}
		c.must(page.read.set(result.Records...))
		for key := range keyCount {
			if covered.Contains(c.key(key)) {
				page.accesses = append(page.accesses, access{key: key, reads: true})
			}
		}
		c.add(page)

		rest.Start = covered.End
		if rest.Empty() {
			c.note("an export has finished", func() string { return "" })
			done()
			return
		}
		c.exportFrom(rest, done)
	})
}
