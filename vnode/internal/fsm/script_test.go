package fsm

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// TestScripts runs the stories in testdata. With -rewrite it records their outputs instead.
//
// Each story begins with one empty partition, at the time zero. A version is at least the time in
// nanoseconds, so versions stay small for as long as the time does. The commands are:
//
//	time DURATION                      sets the leader's clock
//	put KEY VALUE, append KEY VALUE    take if=absent|present|VERSION and ttl=DURATION
//	incr KEY [by=N], delete KEY        take the same
//	level N                            sets the level of the entries, which is 2 at first
//	fill PREFIX COUNT [slots]          puts numbered keys, with slots each in a request slot of its name
//	get KEY
//	scan FROM TO [limit=N] [reverse]
//	delete-range FROM TO
//	expire KEY...                      proposes keys as a leader does that has found them due
//	sweep [at=KEY]                     takes one step in the first partition, or in that of the key
//
//	txn, read-only-txn                 take items on the lines below (see script.items)
//	begin ATTEMPT ANCHOR               does the coordinator's first step, which has no entry
//	prepare ATTEMPT, commit ATTEMPT    take items too
//	push ATTEMPT
//	resolve ATTEMPT FROM TO            uses the decision of the last commit or push
//	delete-txn-record ATTEMPT
//
//	watch FROM TO [after=VERSION] [raise-to=VERSION]
//	unwatch [last-watch=VERSION]       lowers the mode by one step
//	collect-tombstones VERSION
//
//	split KEY plan=N
//	freeze plan=N, absorb plan=N       are the right and the left partition's steps of a merge
//	fence KEY plan=N
//
//	show TOPIC...                      prints what each partition holds (see script.show)
//
// A write with id=SLOT/SEQUENCE is deduplicated, and first-try=DURATION dates it (zero by default).
// An operation goes to the partition that has its key, unless in=left or in=right names another.
func TestScripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		if !strings.HasSuffix(path, ".txt") {
			return // The tests of properties and the fuzzer keep their failures in testdata too.
		}
		s := &script{rig: newRig(t, kv.Range{}), attempts: map[string]*attempt{}, lastLog: firstLog}
		s.now = 0
		s.level = level.Second
		datadriven.RunTest(t, path, s.run)
	})
}

// script plays the parts of the clients, the coordinator and the manager.
type script struct {
	*rig
	attempts map[string]*attempt
	lastLog  lut.LogID
	// frozen is the reply to the last freeze.
	frozen plan.Reply

	// command is the one that is running, and output has the lines that it has printed.
	command *datadriven.TestData
	output  []string
}

// attempt is what a coordinator knows of its attempt.
type attempt struct {
	op.CommitRequest
	decision op.Decision
}

func (s *script) run(_ *testing.T, command *datadriven.TestData) string {
	s.command = command
	s.output = nil
	s.dispatch()
	s.checkAllIsStored()
	if len(s.output) == 0 {
		return "ok"
	}
	return strings.Join(s.output, "\n")
}

func (s *script) dispatch() {
	switch s.command.Cmd {
	case "time":
		s.now = s.duration(s.word(0))
	case "level":
		s.level = level.Level(s.number(s.word(0)))
	case "put":
		s.write(op.Op{Kind: op.Put, Value: []byte(s.word(1))})
	case "append":
		s.write(op.Op{Kind: op.Append, Value: []byte(s.word(1))})
	case "incr":
		s.write(op.Op{Kind: op.Incr, Number: s.number(s.option("by", "1"))})
	case "delete":
		s.write(op.Op{Kind: op.Delete})
	case "fill":
		s.fill()
	case "get":
		s.get()
	case "scan":
		s.scan()
	case "delete-range":
		s.send(op.Op{Kind: op.DeleteRange, Key: s.key(0), End: s.key(1)}, s.printResume)
	case "expire":
		s.expire()
	case "sweep":
		s.send(op.Op{Kind: op.Sweep, Key: wholeKey(s.option("at", ""))}, func(result op.Result) {
			if len(result.Resume) > 0 {
				s.printf("the pass goes on")
			}
		})
	case "txn":
		s.txn(op.Txn)
	case "read-only-txn":
		s.txn(op.ReadOnlyTxn)
	case "begin":
		s.begin()
	case "prepare":
		s.prepare(s.attempt())
	case "commit":
		s.commit(s.attempt())
	case "push":
		s.push(s.attempt())
	case "resolve":
		a := s.attempt()
		s.send(op.Op{Kind: op.Resolve, Key: s.key(1), End: s.key(2), Value: a.decision.Append(nil), Context: a.ID[:]}, s.printResume)
	case "delete-txn-record":
		a := s.attempt()
		s.send(op.Op{Kind: op.DeleteTxnRecords, Key: a.Anchor, Value: a.ID[:]}, s.printResume)
	case "watch":
		s.watch()
	case "unwatch":
		s.unwatch()
	case "collect-tombstones":
		s.route(testSchema.Prefix())
		s.send(CollectTombstonesOp(s.Descriptor, s.Descriptor.Range.Start, s.version(s.word(0))), s.printResume)
	case "split":
		s.lastLog++
		s.reconfigure(plan.Command{Verb: plan.Divide, Key: s.key(0), Cut: &plan.Cut{Log: s.lastLog}})
	case "freeze":
		left, right := s.replicas[0].Descriptor, s.replicas[1].Descriptor
		s.frozen = s.reconfigure(plan.Command{Verb: plan.Freeze, Key: right.Range.Start, Epoch: right.Epoch, Descriptor: left})
	case "absorb":
		left := s.replicas[0].Descriptor
		s.reconfigure(plan.Command{Verb: plan.Absorb, Key: left.Range.Start, Epoch: left.Epoch, Descriptor: &s.frozen.Descriptors[0], State: s.frozen.State})
	case "fence":
		s.reconfigure(plan.Command{Verb: plan.Fence, Key: s.key(0)})
	case "show":
		s.showAll()
	default:
		s.fatalf("unknown command %q", s.command.Cmd)
	}
}

// checkAllIsStored checks that a restart would give each replica the state that it has in memory.
func (s *script) checkAllIsStored() {
	for _, replica := range s.replicas {
		stored, err := Load(s.engine.Reader, replica.Descriptor.Log)
		s.must(err)
		switch {
		case !bytes.Equal(codec.Marshal(stored.Descriptor), codec.Marshal(replica.Descriptor)):
			s.fatalf("the stored descriptor is %+v, not %+v", stored.Descriptor, replica.Descriptor)
		case !bytes.Equal(stored.State.Encode(), replica.State.Encode()):
			s.fatalf("the stored state is %+v, not %+v", stored.State, replica.State)
		case !slices.Equal(describeIntents(&stored), describeIntents(&replica.Partition)):
			s.fatalf("the stored intents are %q, not %q", describeIntents(&stored), describeIntents(&replica.Partition))
		}
	}
}

// route chooses the replica that gets the next operation.
func (s *script) route(key []byte) {
	i := slices.IndexFunc(s.replicas, func(r *replica) bool { return r.Descriptor.Range.Contains(key) })
	switch s.option("in", "") {
	case "left":
		i = 0
	case "right":
		i = 1
	}
	s.replica = s.replicas[i]
}

// send has a partition evaluate an operation. It prints a failure itself, gives any other result
// to succeeded, and then prints the effects.
func (s *script) send(o op.Op, succeeded func(op.Result)) {
	s.route(o.RoutingKey())
	s.effects = Effects{}
	o.ID = s.id()
	var result op.Result
	var declined bool
	if o.Kind.Reads() {
		result, declined = s.read(o)
	} else {
		result = s.apply(o)
	}
	if declined {
		s.printf("Read declines, so the log answers:")
	}
	if result.Err == nil {
		succeeded(result)
	} else {
		s.printFailure(result)
	}
	s.printEffects()
}

func (s *script) write(o op.Op) {
	o.Key = s.key(0)
	o.TTL = s.duration(s.option("ttl", "0"))
	switch condition := s.option("if", ""); condition {
	case "":
	case "absent":
		o.Condition = op.IfAbsent
	case "present":
		o.Condition = op.IfPresent
	default:
		o.Condition = op.IfVersion
		o.Version = s.version(condition)
	}
	s.send(o, func(result op.Result) {
		switch {
		case o.Kind == op.Incr:
			s.printf("sum %d, version %v", result.Number, result.Version)
		case o.Kind == op.Append:
			s.printf("length %d, version %v", result.Number, result.Version)
		case o.Kind == op.Put:
			s.printf("version %v", result.Version)
		case result.Version == 0:
			s.printf("nothing to delete")
		default:
			s.printf("deleted version %v", result.Version)
		}
	})
}

func (s *script) fill() {
	for n := range s.number(s.word(1)) {
		name := fmt.Sprintf("%s%03d", s.word(0), n)
		put := op.Op{Kind: op.Put, Key: wholeKey(name), Condition: op.IfAbsent}
		put.TTL = s.duration(s.option("ttl", "0"))
		if s.command.HasArg("slots") {
			copy(put.ID.Slot[:], name)
			put.ID.Sequence = 1
		}
		s.route(put.Key)
		result := s.apply(put)
		if result.Err != nil {
			s.fatalf("%v", result.Err)
		}
	}
}

func (s *script) expire() {
	var keys [][]byte
	for i := range s.command.CmdArgs {
		keys = append(keys, s.key(i))
	}
	s.send(ExpireOp(keys), func(op.Result) {})
}

func (s *script) get() {
	s.send(op.Op{Kind: op.Get, Key: s.key(0)}, func(result op.Result) {
		if len(result.Records) == 0 {
			s.printf("not found")
		}
		for _, record := range result.Records {
			record.Key = []byte(s.word(0))
			s.printf("%s", describeRecord(record))
		}
	})
}

func (s *script) scan() {
	limit := s.number(s.option("limit", "100"))
	scan := op.Op{Kind: op.Scan, Key: s.key(0), End: s.key(1), Number: limit, Reverse: s.command.HasArg("reverse")}
	s.send(scan, func(result op.Result) {
		if len(result.Records) == 0 {
			s.printf("no records")
		}
		for _, record := range result.Records {
			s.printf("%s", describeRecord(record))
		}
		s.printResume(result)
	})
}

func (s *script) txn(kind op.Kind) {
	items, anchor := s.items()
	s.send(op.Op{Kind: kind, Key: anchor, Value: items}, s.printTxnResult)
}

func (s *script) begin() {
	a := new(attempt)
	copy(a.ID[:], s.word(0))
	a.Anchor = s.key(1)
	s.route(a.Anchor)
	a.StartTimestamp = s.State.Clock
	s.attempts[s.word(0)] = a
	s.printf("start timestamp %v", a.StartTimestamp)
}

func (s *script) prepare(a *attempt) {
	items, lastKey := s.items()
	prepare := op.Op{Kind: op.Prepare, Key: items.First(), Value: items, Context: a.Attempt.Append(nil)}
	s.send(prepare, func(result op.Result) {
		var evaluated op.Evaluation
		reader := codec.NewReader(result.Data)
		evaluated.Read(&reader)
		s.must(reader.Err())
		a.Evaluated.Join(&evaluated)
		a.Intents = append(a.Intents, kv.Range{Start: prepare.Key, End: result.Resume})
		s.printf("prepared at clock %v, branch %s", evaluated.Clock, branchNames[evaluated.Branch])
		if bytes.Compare(result.Resume, lastKey) <= 0 {
			s.printResume(result)
		}
	})
}

func (s *script) commit(a *attempt) {
	items, _ := s.items()
	s.send(op.Op{Kind: op.Commit, Key: a.Anchor, Value: items, Context: a.Append(nil)}, func(result op.Result) {
		a.decision = op.Decision{Version: result.Version, Branch: op.Branch(result.Number)}
		s.printTxnResult(result)
	})
}

func (s *script) push(a *attempt) {
	s.send(op.Op{Kind: op.Push, Key: a.Anchor, Context: a.Attempt.Append(nil)}, func(result op.Result) {
		a.decision = s.decisionIn(result)
		s.printf("%s", describeDecision(a.decision))
	})
}

func (s *script) watch() {
	after := s.version(s.option("after", "0"))
	raiseTo := s.version(s.option("raise-to", "0"))
	s.send(op.Op{Kind: op.Watch, Key: s.key(0), End: s.key(1), After: after, Version: raiseTo}, func(result op.Result) {
		s.printf("clock %v", result.Version)
		s.printResume(result)
	})
}

func (s *script) unwatch() {
	s.route(testSchema.Prefix())
	seen := s.State.Watch
	seen.LastWatch = s.version(s.option("last-watch", seen.LastWatch.String()))
	s.send(UnwatchOp(s.Descriptor, &seen), func(op.Result) { s.printf("%s", modeNames[s.State.Watch.Mode]) })
}

func (s *script) reconfigure(command plan.Command) (reply plan.Reply) {
	command.Plan = plan.ID(s.number(s.option("plan", "")))
	s.send(command.Op(), func(result op.Result) {
		var err error
		reply, err = codec.Unmarshal[plan.Reply](result.Data)
		s.must(err)
		for _, descriptor := range reply.Descriptors {
			s.printf("%s at epoch %d, %s", describeRange(descriptor.Range), descriptor.Epoch, describeGuard(reply.Guard))
		}
		if reply.Unfinished {
			s.printf("unfinished")
		}
	})
	return reply
}

// items encodes the lines below a command, and also returns their last key. A line is one of:
//
//	if KEY absent, if KEY is VALUE
//	then STEP, else STEP
//
// A step is get KEY, put KEY VALUE, incr KEY N, or delete KEY.
func (s *script) items() (items op.Items, lastKey []byte) {
	byKey := map[string]*op.Item{}
	itemOf := func(key string) *op.Item {
		if byKey[key] == nil {
			byKey[key] = &op.Item{Key: wholeKey(key)}
		}
		return byKey[key]
	}
	for line := range strings.Lines(s.command.Input) {
		words := strings.Fields(line)
		if words[0] == "if" {
			item := itemOf(words[1])
			item.Tests = append(item.Tests, s.test(words[2:]))
			continue
		}
		branch := slices.Index(branchNames, words[0])
		item := itemOf(words[2])
		item.Steps[branch] = append(item.Steps[branch], s.step(words[1], words[3:]))
	}
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		items = byKey[key].Append(items)
		lastKey = byKey[key].Key
	}
	return items, lastKey
}

func (s *script) test(words []string) op.Test {
	switch words[0] {
	case "absent":
		return op.Test{Kind: kv.CondAbsent}
	case "is":
		return op.Test{Kind: kv.CondValue, Value: []byte(words[1])}
	}
	s.fatalf("unknown condition %q", words[0])
	return op.Test{}
}

func (s *script) step(verb string, arguments []string) op.Step {
	switch verb {
	case "get":
		return op.Step{Kind: kv.OpGet}
	case "put":
		return op.Step{Kind: kv.OpPut, Value: []byte(arguments[0])}
	case "incr":
		return op.Step{Kind: kv.OpIncr, By: s.number(arguments[0])}
	case "delete":
		return op.Step{Kind: kv.OpDelete}
	}
	s.fatalf("unknown step %q", verb)
	return op.Step{}
}

// word returns one of the command's arguments by its position.
func (s *script) word(i int) string {
	if i >= len(s.command.CmdArgs) {
		s.fatalf("%s needs %d arguments", s.command.Cmd, i+1)
	}
	return s.command.CmdArgs[i].Key
}

func (s *script) key(i int) []byte { return wholeKey(s.word(i)) }

// option returns the value of an argument of the form name=value.
func (s *script) option(name, otherwise string) string {
	argument, found := s.command.Arg(name)
	if !found {
		return otherwise
	}
	return argument.Vals[0]
}

func (s *script) attempt() *attempt {
	a := s.attempts[s.word(0)]
	if a == nil {
		s.fatalf("the attempt %q has not begun", s.word(0))
	}
	return a
}

func (s *script) id() (id op.WriteID) {
	slot, sequence, found := strings.Cut(s.option("id", ""), "/")
	if found {
		copy(id.Slot[:], slot)
		id.Sequence = uint64(s.number(sequence))
		id.FirstTry = int64(s.duration(s.option("first-try", "0")))
	}
	return id
}

func (s *script) number(text string) int64 {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		s.fatalf("%v", err)
	}
	return n
}

func (s *script) version(text string) kv.Version { return kv.Version(s.number(text)) }

func (s *script) duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	if err != nil {
		s.fatalf("%v", err)
	}
	return d
}

func (s *script) fatalf(format string, arguments ...any) {
	s.t.Fatalf("%s: %s", s.command.Pos, fmt.Sprintf(format, arguments...))
}

var (
	branchNames   = []string{op.Then: "then", op.Else: "else"}
	changeNames   = []string{op.Stored: "stored", op.Deleted: "deleted", op.Expired: "expired"}
	transferNames = []string{records.CopyBeforeSplit: "copy before the split", records.MoveAfterMerge: "move after the merge"}
	modeNames     = []string{records.Unwatched: "unwatched", records.Resumable: "resumable", records.Followed: "followed"}
)
