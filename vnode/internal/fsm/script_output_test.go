package fsm

import (
	"bytes"
	"fmt"
	"strings"
	"time"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

func (s *script) printf(format string, arguments ...any) {
	s.output = append(s.output, fmt.Sprintf(format, arguments...))
}

func (s *script) printFailure(result op.Result) {
	switch {
	case result.Err.Is(op.ErrLocked):
		s.printf("blocked at %s", describeKey(result.BlockingKey()))
	case result.Err.Is(op.ErrBadStamp):
		s.printf("%s: date the write %v instead", result.Err.Code, time.Duration(result.Number))
	case result.Err.Is(ErrCursorExpired):
		s.printf("%s", result.Err.Code) // The message is too long for a story.
	default:
		s.printf("%s: %s", result.Err.Code, result.Err.Message)
	}
}

func (s *script) printResume(result op.Result) {
	if len(result.Resume) > 0 {
		s.printf("resume at %s", describeKey(result.Resume))
	}
}

func (s *script) printTxnResult(result op.Result) {
	if result.Version == 0 {
		s.printf("branch %s", branchNames[result.Number])
	} else {
		s.printf("branch %s, version %v", branchNames[result.Number], result.Version)
	}
	for _, record := range result.Records {
		s.printf("read %s", describeRecord(record))
	}
}

func (s *script) printEffects() {
	for _, change := range s.effects.Changes {
		if change.Kind == op.Stored {
			change.Key = records.UserKey(change.Key)
			s.printf("change: stored %s", describeRecord(change.Record))
		} else {
			s.printf("change: %s %s @%v", changeNames[change.Kind], describeKey(change.Key), change.Version)
		}
	}
	// Unbuffered is of no interest until the partition has had a watcher.
	if s.effects.Unbuffered != 0 && s.State.Watch.LastWatch != 0 {
		s.printf("unbuffered up to %v", s.effects.Unbuffered)
	}
	if merge := s.effects.Merge; merge != nil && merge.Unbuffered != 0 {
		s.printf("the right half is unbuffered up to %v", merge.Unbuffered)
	}
	for _, key := range s.effects.Unlocked {
		s.printf("unlocked: %s", describeKey(key))
	}
	for _, event := range s.effects.Events {
		s.printf("event: %s", event)
	}
}

// showAll prints the command's topics for each partition, under its range if there are several.
func (s *script) showAll() {
	for _, replica := range s.replicas {
		indent := ""
		if len(s.replicas) > 1 {
			s.printf("%s", describeRange(replica.Descriptor.Range))
			indent = "  "
		}
		for _, topic := range s.command.CmdArgs {
			lines := s.show(&replica.Partition, topic.Key)
			if len(lines) == 0 {
				lines = []string{"no " + topic.Key}
			}
			for _, line := range lines {
				s.printf("%s%s", indent, line)
			}
		}
	}
}

// show describes what a partition holds. It reads the engine, so it also shows expired records.
func (s *script) show(p *Partition, topic string) (lines []string) {
	add := func(format string, arguments ...any) { lines = append(lines, fmt.Sprintf(format, arguments...)) }
	keys, state := p.Descriptor.Range, &p.State
	switch topic {
	case "records":
		s.must(records.Ascend(s.engine.Reader, keys, func(key []byte, record records.Record) bool {
			add("%s", describeRecord(record.Public(records.UserKey(key))))
			return true
		}))
	case "tombstones":
		s.must(records.AscendTombstones(s.engine.Reader, keys, func(key []byte, tombstone records.Tombstone) bool {
			add("tombstone: %s %s @%v", changeNames[tombstone.Cause], describeKey(key), tombstone.Version)
			return true
		}))
	case "expiries":
		s.must(s.engine.Ascend(store.Expiries.Span(keys), func(engineKey, _ []byte) (bool, error) {
			add("in the index of expiries: %s", describeKey(engineKey[1:]))
			return true, nil
		}))
	case "dedup-records":
		s.must(s.engine.Ascend(store.Dedup.EscapedSpan(keys), func(engineKey, _ []byte) (bool, error) {
			record, _, err := records.GetDedup(s.engine.Reader, engineKey)
			slot := engineKey[len(engineKey)-len(op.RequestSlot{}):]
			add("deduplication record: %s/%d", unpadded(slot), record.Sequence)
			return true, err
		}))
	case "dedup-count":
		add("%d deduplication records", s.countIn(store.Dedup.EscapedSpan(keys)))
	case "dedup-transfer":
		if transfer := state.Dedup.Transfer; transfer != nil {
			add("%s at %s, next is slot %s", transferNames[transfer.Kind], describeKey(transfer.RightStart), unpadded(transfer.Next[:]))
		}
	case "dedup-threshold":
		add("deduplication threshold %v", time.Duration(state.Dedup.Threshold))
	case "intents":
		return describeIntents(p)
	case "clock":
		add("clock %v", state.Clock)
	case "watermark":
		add("abort watermark %v", state.AbortWatermark)
	case "applied":
		add("applied up to entry %d", state.Applied.Index)
	case "resolved":
		add("resolved timestamp %v", p.Intents.ResolvedTimestamp(keys, state.Clock))
	case "size":
		add("%s", describeSize(state.Size))
	case "sweep":
		if state.Sweep.Due != 0 {
			add("sweep due at %v", time.Duration(state.Sweep.Due))
		}
	case "watch":
		add("%s, GC threshold %v", modeNames[state.Watch.Mode], state.Watch.GCThreshold.Over(keys))
	default:
		key, found := strings.CutPrefix(topic, "gc-threshold:")
		if !found {
			s.fatalf("unknown topic %q", topic)
		}
		add("GC threshold of %s is %v", key, state.Watch.GCThreshold.Over(kv.Only(wholeKey(key))))
	}
	return lines
}

// describeIntents describes a partition's write intents and transaction records.
func describeIntents(p *Partition) (lines []string) {
	for intent := range p.Intents.In(testSchema.Keys()) {
		line := fmt.Sprintf("intent of %s on %s", unpadded(intent.ID[:]), describeKey(intent.Key))
		for branch, after := range intent.After {
			switch {
			case !after.Written:
			case after.Found:
				line += fmt.Sprintf(", %s put %s", branchNames[branch], after.Value)
			default:
				line += fmt.Sprintf(", %s delete", branchNames[branch])
			}
		}
		lines = append(lines, line)
	}
	for record := range p.Intents.TxnRecords() {
		lines = append(lines, fmt.Sprintf("transaction record of %s: %s", unpadded(record.ID[:]), describeDecision(record.Decision)))
	}
	return lines
}

func describeDecision(decision op.Decision) string {
	if decision.Version == 0 {
		return "aborted"
	}
	return fmt.Sprintf("committed, branch %s, version %v", branchNames[decision.Branch], decision.Version)
}

// describeRecord takes a record whose key has no prefix.
func describeRecord(record kv.Record) string {
	text := string(record.Key)
	if len(record.Value) > 0 {
		text += "=" + string(record.Value)
	}
	text += " @" + record.Version.String()
	if !record.Expires.IsZero() {
		text += fmt.Sprintf(", expires at %v", time.Duration(record.Expires.UnixNano()))
	}
	return text
}

func describeSize(size records.Size) string {
	switch {
	case size.Rough:
		return fmt.Sprintf("roughly %d bytes", size.Bytes)
	case size.MaxExcess != 0:
		return fmt.Sprintf("%d bytes, of which %d were written without a read", size.Bytes, size.MaxExcess)
	default:
		return fmt.Sprintf("exactly %d bytes", size.Bytes)
	}
}

func describeGuard(guard plan.Guard) string {
	switch {
	case guard.Frozen():
		return fmt.Sprintf("frozen by plan %d", guard.Plan)
	case guard.Fenced:
		return fmt.Sprintf("fenced against plan %d", guard.Plan)
	default:
		return fmt.Sprintf("open to plan %d", guard.Plan)
	}
}

func describeRange(keys kv.Range) string {
	return fmt.Sprintf("[%s, %s)", describeKey(keys.Start), describeKey(keys.End))
}

// describeKey takes a whole key.
func describeKey(key []byte) string {
	switch all := testSchema.Keys(); {
	case bytes.Equal(key, all.Start):
		return "start"
	case bytes.Equal(key, all.End):
		return "end"
	default:
		return strings.ReplaceAll(string(records.UserKey(key)), "\x00", `\0`)
	}
}

// unpadded returns the name from which a script has made a request slot or an attempt's id.
func unpadded(id []byte) []byte { return bytes.TrimRight(id, "\x00") }
