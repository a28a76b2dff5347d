package admin

import (
	"context"

	"github.com/caracal-kv/caracal/balancer/rounds"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut/zero"
)

func (a *Admin) pause(ctx context.Context, w wire.Write[bool]) (wire.Outcome, error) {
	return a.change(ctx, w.ID, zero.Command{Pause: &w.Change}, nil)
}

func (a *Admin) balance(ctx context.Context, _ wire.None) (kv.Balance, error) {
	table, answer, err := a.query(ctx, zero.Query{Stats: true, Running: true})
	if err != nil {
		return kv.Balance{}, err
	}
	balance := kv.Balance{Paused: table.Paused, Running: answer.Decisions()}
	balance.DiskImbalance, balance.LoadImbalance = rounds.Imbalance(table, answer.Stats)
	return balance, nil
}

func (a *Admin) decisions(ctx context.Context, limit int) ([]kv.Decision, error) {
	if limit < 0 {
		return nil, kv.ErrInvalid.Withf("a limit cannot be negative")
	}
	_, answer, err := a.query(ctx, zero.Query{Journal: &zero.JournalQuery{Limit: limit}})
	return answer.Decisions(), err
}
