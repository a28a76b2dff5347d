package zero

import (
	"errors"
	"testing"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

func (r *replica) hostIDs() (ids []kv.HostID) {
	for _, host := range r.state.Table().Hosts() {
		ids = append(ids, host.ID)
	}
	return ids
}

func (r *replica) wantFailure(command Command, want *kv.Error) {
	r.t.Helper()
	_, failure := r.apply(command)
	if (failure == nil) != (want == nil) || failure != nil && !failure.Is(want) {
		r.t.Fatalf("the command fails with %v, want %v", failure, want)
	}
}

func TestTheLevelRisesOnlyIfEveryHostIsMarked(t *testing.T) {
	r := fuzzedReplica(t)
	raise := Raise{Level: level.Second, Marked: r.hostIDs()}
	// A host joins between the marks and the command.
	r.wantFailure(Command{Enrol: &lut.Host{Nonce: lut.Nonce{0xaa}}}, nil)
	r.wantFailure(Command{Raise: &raise}, errUnmarked)

	raise.Marked = r.hostIDs()
	for range 2 {
		r.wantFailure(Command{Raise: &raise}, nil)
	}
	r.check()
	if got := r.follower.Table().Level(); got != level.Second {
		t.Errorf("the level is %d", got)
	}
}

func TestAboveTheFirstLevelAHostJoinsOnlyIfItsBuildCan(t *testing.T) {
	r := fuzzedReplica(t)
	newcomer := lut.Host{Nonce: lut.Nonce{0xaa}}
	delayed := Admit(r.state.Table(), newcomer, level.First)
	r.wantFailure(Command{Raise: &Raise{Level: level.Second, Marked: r.hostIDs()}}, nil)

	r.wantFailure(delayed, kv.ErrUnavailable)
	r.wantFailure(Admit(r.state.Table(), newcomer, level.First), kv.ErrRefused)
	r.wantFailure(Admit(r.state.Table(), newcomer, level.Second), nil)
	// A member still announces a new address so.
	newcomer.Address = "moved"
	r.wantFailure(Command{Enrol: &newcomer}, nil)
}

func TestACommandOfANewerBuildStopsTheReplica(t *testing.T) {
	type newerCommand struct{ Teleport bool }
	for _, command := range [][]byte{
		codec.Marshal(newerCommand{Teleport: true}),
		codec.Marshal(Command{Raise: &Raise{Level: level.Highest + 1}}),
	} {
		r := fuzzedReplica(t)
		batch := r.engine.NewBatch()
		if _, _, err := r.state.Apply(batch, command, 0); !errors.Is(err, errNewerBuild) {
			t.Errorf("applying %q gives %v", command, err)
		}
		batch.Discard()
	}
	fuzzedReplica(t).wantFailure(Command{}, kv.ErrInvalid)
}
