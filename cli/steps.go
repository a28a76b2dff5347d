package cli

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const (
	// partitionsPerStep is how many partitions may share one timeout.
	partitionsPerStep = 16
	// describeTime is short because a host is slow to describe a schema while
	// the zero partition is down, which must not hold up work on the data.
	describeTime = 250 * time.Millisecond
)

// inSteps cuts r into consecutive ranges of a few partitions each. The client
// crosses partitions without a word, so over thousands of them, steady
// progress would look like a cluster that does not answer.
func inSteps(ctx *patience, s *client.Schema, r kv.Range) []kv.Range {
	var partitions []kv.Partition
	brief, cancel := context.WithTimeout(ctx, min(describeTime, ctx.timeout/4))
	defer cancel()
	// Without a list there is one step, which meets any error that matters.
	if schema, _ := s.Describe(brief); schema.Partitions > partitionsPerStep {
		listing, cancel := context.WithTimeout(ctx, ctx.timeout/2)
		defer cancel()
		partitions, _ = s.Partitions(listing)
	}
	var steps []kv.Range
	for i := partitionsPerStep; i < len(partitions); i += partitionsPerStep {
		cut := partitions[i].Range.Start
		if step := (kv.Range{Start: r.Start, End: cut}); r.Contains(cut) && !step.Empty() {
			steps, r.Start = append(steps, step), cut
		}
	}
	return append(steps, r)
}
