package admin

import (
	"context"

	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut/zero"
)

func (a *Admin) settings(ctx context.Context, _ wire.None) ([]kv.Setting, error) {
	table, _, err := a.query(ctx, zero.Query{})
	if err != nil {
		return nil, err
	}
	return table.Settings.List(), nil
}

func (a *Admin) set(ctx context.Context, w wire.Write[kv.Setting]) (wire.Outcome, error) {
	if _, err := a.Feed.Table().Settings.With(w.Change.Name, w.Change.Value); err != nil {
		return wire.Outcome{}, err
	}
	return a.change(ctx, w.ID, zero.Command{Set: &w.Change}, nil)
}
