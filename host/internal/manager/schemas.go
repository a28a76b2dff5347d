package manager

import (
	"bytes"
	"context"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/zero"
)

// maxCalls bounds the calls that one job has open.
const maxCalls = 64

// found has a host make its replicas of new partitions. It answers whether
// each exists.
const found = wire.Method[[]lut.Descriptor, []bool](wire.KindFound)

// finishSchema takes a schema that is being created or dropped to the end of that.
func (m *Manager) finishSchema(ctx context.Context, schema lut.Schema) error {
	step, last := m.foundAll, zero.Command{Serve: schema.ID}
	if schema.State == lut.Dropping {
		step, last = m.retireAll, zero.Command{FinishDrop: schema.ID}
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
	for _, d := range descriptors {
		if !d.Quorum(func(member lut.Member) bool { return exists[replica{d.Log, member.Host}] }) {
			return fmt.Errorf("most hosts of partition log %d did not answer", d.Log)
		}
	}
	return nil
}

// retireAll has every partition that owns keys of the descriptors agree to
// serve no more. It goes by what the partitions themselves say they own.
func (m *Manager) retireAll(ctx context.Context, descriptors []lut.Descriptor) error {
	var calls errgroup.Group
	calls.SetLimit(maxCalls)
	for _, d := range descriptors {
		calls.Go(func() error {
			for key := d.Range.Start; bytes.Compare(key, d.Range.End) < 0; {
				result := m.Router.Do(ctx, op.Op{Kind: op.Retire, Key: key})
				if result.Err != nil {
					return result.Err
				}
				key = result.Resume
			}
			return nil
		})
	}
	return calls.Wait()
}
