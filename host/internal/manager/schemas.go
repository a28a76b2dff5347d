package manager

import (
	"context"
	"fmt"
	"maps"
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
	// schemaTimeout bounds one try at creating or dropping a schema.
	schemaTimeout = time.Minute
	// maxSchemaJobs bounds the schemas that are worked on at once.
	maxSchemaJobs = 32
)

// finishSchemas finishes the creation or the drop of each schema that does not serve, until ctx ends.
func (m *Manager) finishSchemas(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	ended := make(chan lut.SchemaID, maxSchemaJobs)
	busy := map[lut.SchemaID]bool{}
	for ctx.Err() == nil {
		for len(ended) > 0 {
			delete(busy, <-ended)
		}
		table := m.Feed.Table()
		// While every schema serves, only a new table can bring work.
		pause := time.Hour
		for _, schema := range table.Schemas() {
			if schema.State == lut.Serving {
				continue
			}
			pause = retryPause
			if busy[schema.ID] || len(busy) == maxSchemaJobs {
				continue
			}
			busy[schema.ID] = true
			running.Go(func() {
				ctx, cancel := context.WithTimeout(ctx, schemaTimeout)
				defer cancel()
				if err := m.finishSchema(ctx, schema); err != nil {
					m.Log.Debug("could not finish creating or dropping a schema, and will try again", "schema", schema.Name, "error", err)
				}
				ended <- schema.ID
			})
		}
		wait, cancel := context.WithTimeout(ctx, pause)
		_, _ = m.Feed.WaitFor(wait, table.Version+1)
		cancel()
	}
}

// finishSchema makes one try at finishing the creation or the drop of a schema.
func (m *Manager) finishSchema(ctx context.Context, schema lut.Schema) error {
	if schema.State != lut.Dropping {
		return m.forAllPartitions(ctx, schema.ID, m.createReplicas, zero.Command{Serve: schema.ID})
	}
	// A drop waits for the schema's plans. Once they have ended, the table has every partition of the
	// schema, and no partition is frozen.
	plans, err := m.plansAfter(ctx, 0)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(plans, func(p plan.Plan) bool { return p.Range.Overlaps(schema.ID.Keys()) }) {
		return nil
	}
	return m.forAllPartitions(ctx, schema.ID, m.retireAll, zero.Command{FinishDrop: schema.ID})
}

// forAllPartitions calls step with each page of a schema's descriptors. If every call succeeds, it
// sends the command last, and waits until this host's table shows the result.
func (m *Manager) forAllPartitions(ctx context.Context, schema lut.SchemaID, step func(context.Context, []lut.Descriptor) error, last zero.Command) error {
	rest := schema.Keys()
	for !rest.Empty() {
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
	if err != nil {
		return err
	}
	_, err = m.Feed.WaitFor(ctx, outcome.Version)
	return err
}

// placement names the replica of one log on one host.
type placement struct {
	log  lut.LogID
	host kv.HostID
}

// createReplicas returns nil once a majority of each partition's replicas exists. A host that is down
// gets its replicas later, as Raft snapshots.
func (m *Manager) createReplicas(ctx context.Context, descriptors []lut.Descriptor) error {
	leaders := map[kv.HostID][]lut.Descriptor{}
	followers := map[kv.HostID][]lut.Descriptor{}
	for _, d := range descriptors {
		if d.Epoch != 1 {
			return fmt.Errorf("partition log %d has already changed", d.Log)
		}
		for i, member := range d.Members {
			if i == 0 {
				leaders[member.Host] = append(leaders[member.Host], d)
			} else {
				followers[member.Host] = append(followers[member.Host], d)
			}
		}
	}
	// The preferred leaders come last, so that they find the followers ready to vote.
	exists := m.createOnHosts(ctx, followers)
	maps.Copy(exists, m.createOnHosts(ctx, leaders))

	table := m.Feed.Table()
	for _, d := range descriptors {
		// A member that has lost its state can never be created. It is replaced once the schema serves.
		done := func(member lut.Member) bool {
			return exists[placement{d.Log, member.Host}] || table.LostState(&d, member)
		}
		if !d.Quorum(done) {
			return fmt.Errorf("most hosts of partition log %d did not answer", d.Log)
		}
	}
	return nil
}

// createOnHosts has each host create its replicas, and returns which of them are known to exist.
func (m *Manager) createOnHosts(ctx context.Context, byHost map[kv.HostID][]lut.Descriptor) map[placement]bool {
	var mu sync.Mutex
	exists := map[placement]bool{}
	var calls errgroup.Group
	calls.SetLimit(maxCalls)
	for host, descriptors := range byHost {
		calls.Go(func() error {
			created, _ := m.Hosts.CreateReplicas(ctx, host, descriptors)
			mu.Lock()
			defer mu.Unlock()
			for i := range min(len(created), len(descriptors)) {
				exists[placement{descriptors[i].Log, host}] = created[i]
			}
			return nil
		})
	}
	_ = calls.Wait()
	return exists
}

// retireAll has each partition record in its log that it serves no more.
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
