package cli

import (
	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

// partitionsPerStep is how many partitions may share one timeout.
const partitionsPerStep = 16

// inSteps cuts r into consecutive ranges of a few partitions each. The client
// crosses partitions without a word, so over thousands of them, steady
// progress would look like a cluster that does not answer.
func inSteps(ctx *patience, s *client.Schema, r kv.Range) ([]kv.Range, error) {
	schema, err := s.Describe(ctx)
	if err != nil || schema.Partitions <= partitionsPerStep {
		return []kv.Range{r}, err
	}
	partitions, err := s.Partitions(ctx)
	if err != nil {
		return nil, err
	}
	var steps []kv.Range
	for i := partitionsPerStep; i < len(partitions); i += partitionsPerStep {
		cut := partitions[i].Range.Start
		if step := (kv.Range{Start: r.Start, End: cut}); r.Contains(cut) && !step.Empty() {
			steps, r.Start = append(steps, step), cut
		}
	}
	return append(steps, r), nil
}
