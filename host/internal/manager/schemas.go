package manager

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

const (
	// schemaTimeout bounds one try at a schema, and maxSchemaJobs those under way.
	schemaTimeout = time.Minute
	maxSchemaJobs = 32
)

// finishSchemas sees each creation and each drop through, side by side.
func (m *Manager) finishSchemas(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	ended := make(chan lut.SchemaID, maxSchemaJobs)
	busy := map[lut.SchemaID]bool{}
	for ctx.Err() == nil {
		for len(ended) > 0 {
			delete(busy, <-ended)
		}
		table, pause := m.Feed.Table(), time.Hour
		for _, schema := range table.Schemas() {
			if schema.State == lut.Serving {
				continue
			}
			if pause = retryPause; busy[schema.ID] || len(busy) == maxSchemaJobs {
				continue
			}
			busy[schema.ID] = true
			running.Go(func() {
				ctx, cancel := context.WithTimeout(ctx, schemaTimeout)
				defer cancel()
				if err := m.finishSchema(ctx, schema); err != nil {
					m.Log.Debug("a schema waits", "schema", schema.Name, "error", err)
				}
				ended <- schema.ID
			})
		}
		wait, cancel := context.WithTimeout(ctx, pause)
		_, _ = m.Feed.WaitFor(wait, table.Version+1)
		cancel()
	}
}

// finishSchema takes a schema that is being created or dropped to the end of that.
func (m *Manager) finishSchema(ctx context.Context, schema lut.Schema) error {
	step, last := m.foundAll, zero.Command{Serve: schema.ID}
	if schema.State == lut.Dropping {
		step, last = m.retireAll, zero.Command{FinishDrop: schema.ID}
		// Once its plans have ended the table has every partition, and none is frozen.
		plans, err := m.plansAfter(ctx, 0)
		if err != nil || slices.ContainsFunc(plans, func(p plan.Plan) bool { return p.Range.Overlaps(schema.ID.Keys()) }) {
			return err
		}
	}
	for rest := schema.ID.Keys(); !rest.Empty(); {
		answer, err := m.Router.Query(ctx, zero.Query{Descriptors: &rest})
		if err != nil || len(answer.Descriptors) == 0 {
			return err
		}
		if err := step(ctx, answer.Descriptors); err != nil {
			return err
		}
		rest.Start = answer.Descriptors[len(answer.Descriptors)-1].Range.End
	}
	outcome, err := m.Router.Command(ctx, last)
	if err == nil {
		_, err = m.Feed.WaitFor(ctx, outcome.Version)
	}
	return err
}

// foundAll makes a majority of each partition's replicas. A host that is down
// gets its own later, as an image from the others.
func (m *Manager) foundAll(ctx context.Context, descriptors []lut.Descriptor) error {
	type replica struct {
		log  lut.LogID
		host kv.HostID
	}
	// The preferred leaders come last, so that they find the others ready to vote.
	var rounds [2]map[kv.HostID][]lut.Descriptor
	rounds[0], rounds[1] = map[kv.HostID][]lut.Descriptor{}, map[kv.HostID][]lut.Descriptor{}
	for _, d := range descriptors {
		if d.Epoch != 1 {
			return fmt.Errorf("partition log %d has already changed", d.Log)
		}
		for i, member := range d.Members {
			round := rounds[1-min(i, 1)]
			round[member.Host] = append(round[member.Host], d)
		}
	}
	var mu sync.Mutex
	exists := map[replica]bool{}
	for _, round := range rounds {
		var calls errgroup.Group
		calls.SetLimit(maxCalls)
		for host, own := range round {
			calls.Go(func() error {
				made, _ := found.Call(ctx, m.Peers.Caller(host), own)
				mu.Lock()
				defer mu.Unlock()
				for i := range min(len(made), len(own)) {
					exists[replica{own[i].Log, host}] = made[i]
				}
				return nil
			})
		}
		_ = calls.Wait()
	}
	table := m.Feed.Table()
	for _, d := range descriptors {
		// A forgotten member can never be made. It is mended once the schema serves.
		if !d.Quorum(func(member lut.Member) bool {
			return exists[replica{d.Log, member.Host}] || table.LostState(&d, member)
		}) {
			return fmt.Errorf("most hosts of partition log %d did not answer", d.Log)
		}
	}
	return nil
}

// retireAll has each partition agree to serve no more.
func (m *Manager) retireAll(ctx context.Context, descriptors []lut.Descriptor) error {
	var calls errgroup.Group
	calls.SetLimit(maxCalls)
	for _, d := range descriptors {
		calls.Go(func() error {
			if failure := m.Router.Do(ctx, op.Op{Kind: op.Retire, Key: d.Range.Start}).Err; failure != nil {
				return failure
			}
			return nil
		})
	}
	return calls.Wait()
}
