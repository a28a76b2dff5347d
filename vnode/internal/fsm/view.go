package fsm

import (
	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/vnode/internal/records"
)

// beginView gives a partition in the data plane its next view number. In any other partition the
// number stays zero.
func beginView(state *records.State) {
	if state.InDataPlane() {
		state.View.Number++
	}
}

// nextViewCommand begins another view in the data plane, if the view that it was made in still lasts.
type nextViewCommand struct{ change replication.ViewChange }

func newNextView(o *op.Op) (nextViewCommand, error) {
	change, err := codec.Unmarshal[replication.ViewChange](o.Value)
	return nextViewCommand{change}, err
}

func (c nextViewCommand) apply(e *evaluation) (op.Result, error) { //nolint:unparam // It implements command.
	view := &e.State.View
	if !e.State.InDataPlane() || c.change.Number != view.Number {
		return op.Result{}, nil
	}
	view.Number++
	view.ClosedTimestamp = max(view.ClosedTimestamp, c.change.ClosedTimestamp)
	view.GCThreshold = max(view.GCThreshold, c.change.GCThreshold)
	if len(c.change.Chain.Hosts) > 0 {
		view.Chain = c.change.Chain
	}
	return op.Result{}, nil
}

// joinViews returns the view of two partitions that merge.
func joinViews(left, right replication.ViewState) replication.ViewState {
	return replication.ViewState{
		Number:          max(left.Number, right.Number) + 1,
		ClosedTimestamp: max(left.ClosedTimestamp, right.ClosedTimestamp),
		GCThreshold:     min(left.GCThreshold, right.GCThreshold),
		Chain:           left.Chain.Join(right.Chain),
	}
}
