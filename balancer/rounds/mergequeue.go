package rounds

import (
	"bytes"
	"maps"
	"slices"

	"github.com/caracal-kv/caracal/balancer"
	"github.com/caracal-kv/caracal/balancer/internal/merges"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

const (
	// maxCandidates bounds the queue. While it is full, the hosts keep what they have to report.
	maxCandidates = 1 << 18
	// maxWait is the most rounds between two surveys of a candidate.
	maxWait = 10
	// A candidate that is held up waits one round longer after each triesPerWait surveys.
	triesPerWait = 4
)

// mergeQueue finds the neighbours that the default policy may merge.
//
// Goal. Two neighbours are surveyed soon after they have become small enough to merge, whatever the
// size of the table. A round in which nothing has changed surveys nothing.
//
// Invariant. If two neighbours are small enough together and their boundary is not pinned, then one of
// them is a candidate here, or a host has yet to report it.
//
// Steps, in each round.
//  1. Ask each host for the partitions that have become small (see SmallQuery). They are candidates.
//  2. Survey the candidates that are due, each with its two neighbours. The policy sees those reports.
//  3. Drop a candidate that can merge with neither neighbour: only a change of size or of range can
//     alter that, and a host will report the change. Any other candidate is due again when the pair
//     could have been quiet for long enough, or soon if something else holds the merge up.
//
// A simpler design fails: at 1,000 partitions a round, a sweep comes back to a pair among 33 million
// partitions after four days.
type mergeQueue struct {
	// cursors has the cursor of each host's last answer.
	cursors map[kv.HostID]uint64
	// tries has the first key of each candidate, with how often its merge has been held up.
	// Each candidate is once in due or in waiting.
	tries map[string]int
	due   []string
	// waiting holds, at each round's number modulo maxWait, the candidates that become due then.
	waiting [maxWait][]string
	round   int
}

// candidate is a partition that is being surveyed.
type candidate struct {
	tries int
	id    string
	// around has the partition and its neighbours in its schema, in order.
	around []kv.Range
}

func newMergeQueue() *mergeQueue {
	return &mergeQueue{cursors: map[kv.HostID]uint64{}, tries: map[string]int{}}
}

// survey takes one round's steps, and returns the reports in key order.
func (q *mergeQueue) survey(s *step) []balancer.Partition {
	q.round++
	q.due = append(q.due, q.waiting[q.round%maxWait]...)
	q.waiting[q.round%maxWait] = nil
	q.askHosts(s)

	candidates, runs := q.takeDue(s.Table)
	if len(runs) == 0 {
		return nil
	}
	reports := s.current(s.Survey(runs))
	byID := make(map[string]*balancer.Partition, len(reports))
	for i := range reports {
		byID[reports[i].ID] = &reports[i]
	}
	for _, c := range candidates {
		q.requeue(c, byID, Limits(s.Table.Settings))
	}
	return reports
}

func (q *mergeQueue) askHosts(s *step) {
	room := maxCandidates - len(q.tries)
	limit := min(room/len(s.hosts), stretchLength)
	if limit <= 0 {
		return
	}
	queries := map[kv.HostID]SmallQuery{}
	for _, h := range s.hosts {
		if h.live() {
			queries[h.ID] = SmallQuery{Cursor: q.cursors[h.ID], Bytes: merges.Bytes(s.Table.Settings.SplitBytes), Limit: limit}
		}
	}
	answers := s.Small(queries)
	for _, host := range slices.Sorted(maps.Keys(answers)) {
		q.cursors[host] = answers[host].Cursor
		for _, key := range answers[host].Keys {
			id := string(key)
			if _, queued := q.tries[id]; !queued {
				q.due = append(q.due, id)
			}
			q.tries[id] = 0
		}
	}
}

// takeDue takes as many candidates out of the queue as one round can survey. It also returns the runs
// of partitions to survey for them.
func (q *mergeQueue) takeDue(table *lut.Table) (candidates []candidate, runs []kv.Range) {
	const mostAround = 3
	partitions := map[string]kv.Range{}
	for len(q.due) > 0 && len(partitions)+mostAround <= stretchLength {
		key := q.due[0]
		q.due = q.due[1:]
		tries := q.tries[key]
		delete(q.tries, key)
		// The key's partition may have been merged into another, or dropped.
		p, exists := table.PartitionOf([]byte(key))
		if !exists || lut.SchemaOf(p.Range.Start) == 0 {
			continue
		}
		c := candidate{tries: tries, id: string(p.Range.Start), around: around(table, p.Range)}
		candidates = append(candidates, c)
		for _, keys := range c.around {
			partitions[string(keys.Start)] = keys
		}
	}
	for _, id := range slices.Sorted(maps.Keys(partitions)) {
		keys := partitions[id]
		if last := len(runs) - 1; last >= 0 && bytes.Equal(runs[last].End, keys.Start) {
			runs[last].End = keys.End
		} else {
			runs = append(runs, keys)
		}
	}
	return candidates, runs
}

// around returns the ranges of a partition and of its neighbours in its schema, in order.
func around(table *lut.Table, keys kv.Range) (ranges []kv.Range) {
	if len(keys.Start) > op.PrefixBytes {
		keys.Start = op.LastKeyBefore(keys.Start)
	}
	if len(keys.End) > op.PrefixBytes {
		keys.End = kv.After(keys.End)
	}
	for p := range table.Partitions(keys) {
		ranges = append(ranges, p.Range)
	}
	return ranges
}

// requeue is step 3.
func (q *mergeQueue) requeue(c candidate, reports map[string]*balancer.Partition, limits balancer.Limits) {
	if _, queued := q.tries[c.id]; queued {
		return
	}
	var waits []int
	for i := 1; i < len(c.around); i++ {
		left := reports[string(c.around[i-1].Start)]
		right := reports[string(c.around[i].Start)]
		if rounds, ever := roundsUntilMerge(left, right, limits); ever {
			waits = append(waits, rounds)
		}
	}
	if len(waits) == 0 {
		return
	}
	wait := slices.Min(waits)
	if wait == 0 {
		wait = 1 + c.tries/triesPerWait
		c.tries++
	}
	slot := (q.round + min(wait, maxWait)) % maxWait
	q.waiting[slot] = append(q.waiting[slot], c.id)
	q.tries[c.id] = c.tries
}

// roundsUntilMerge returns the least rounds after which two neighbours could merge, or false if they
// never can at their sizes. A report is nil if its partition is being changed or has not answered.
func roundsUntilMerge(left, right *balancer.Partition, limits balancer.Limits) (rounds int, ever bool) {
	var knownBytes int64
	for _, p := range []*balancer.Partition{left, right} {
		if p != nil {
			knownBytes += p.Bytes
		}
	}
	if knownBytes >= merges.Bytes(limits.SplitBytes) || right != nil && right.Pinned {
		return 0, false
	}
	if left == nil || right == nil {
		return 0, true
	}
	lacking := merges.Quiet(limits.Period, right.ForLoad) - min(left.Quiet, right.Quiet)
	return int((max(lacking, 0) + limits.Period - 1) / limits.Period), true
}
