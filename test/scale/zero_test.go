package scale

import (
	"errors"
	"log/slog"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/store"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
	"github.com/caracal-kv/caracal/lut/zero"
)

// zeroPartition is the real state machine, with no log before it.
type zeroPartition struct {
	t      *testing.T
	engine *store.Engine
	*zero.State
}

func must(t *testing.T, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

func newZeroPartition(t *testing.T, seed *zero.Seed) *zeroPartition {
	engine, err := store.Open(store.Options{FS: vfs.NewMem(), CacheBytes: 64 << 20, Log: slog.New(slog.DiscardHandler)})
	must(t, err)
	t.Cleanup(func() { must(t, engine.Close()) })
	batch := engine.NewBatch()
	_, err = seed.Genesis(batch)
	must(t, errors.Join(err, batch.Commit()))
	state, err := zero.Load(engine.Reader)
	must(t, err)
	return &zeroPartition{t: t, engine: engine, State: state}
}

func (z *zeroPartition) try(command zero.Command, now time.Duration) (zero.Outcome, *kv.Error) {
	batch := z.engine.NewBatch()
	result, _, err := z.Apply(batch, codec.Marshal(command), int64(now))
	must(z.t, errors.Join(err, batch.Commit()))
	if result.Err != nil {
		return zero.Outcome{}, result.Err
	}
	outcome, err := codec.Unmarshal[zero.Outcome](result.Data)
	must(z.t, err)
	return outcome, nil
}

func (z *zeroPartition) do(command zero.Command, now time.Duration) zero.Outcome {
	outcome, failure := z.try(command, now)
	if failure != nil {
		z.t.Fatalf("the zero partition refuses %+v: %v", command, failure)
	}
	return outcome
}

func (z *zeroPartition) ask(query zero.Query) zero.Answer {
	result, err := z.Query(z.engine.Reader, codec.Marshal(query))
	must(z.t, err)
	answer, err := codec.Unmarshal[zero.Answer](result.Data)
	must(z.t, err)
	return answer
}

func (z *zeroPartition) plansAfter(id plan.ID) (plans []plan.Plan) {
	for {
		page := z.ask(zero.Query{Plans: &id}).Plans
		if len(page) == 0 {
			return plans
		}
		plans = append(plans, page...)
		id = page[len(page)-1].ID
	}
}

func (z *zeroPartition) descriptors(keys kv.Range) (all []lut.Descriptor) {
	for !keys.Empty() {
		page := z.ask(zero.Query{Descriptors: &keys}).Descriptors
		all = append(all, page...)
		keys.Start = page[len(page)-1].Range.End
	}
	return all
}
