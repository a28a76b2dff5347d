package upgrade

import (
	"github.com/caracal-kv/caracal/host/internal/datadir"
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// Gate decides which builds a member talks to. It goes by the mark on the member's directory,
// which rises before the cluster's level does.
type Gate struct {
	Dir  *datadir.Dir
	Feed *lut.Feed
}

// Peer refuses another host whose build runs at most the level highest.
func (g Gate) Peer(highest level.Level) error {
	highest = highest.OrFirst()
	committed := g.Feed.Table().Level()
	marked := g.Dir.Level()
	switch {
	case highest < committed:
		return lut.ErrOlderBuild(highest, committed)
	case highest < marked:
		// A host exits on ErrRefused. This peer must not exit, as the hosts that are not marked yet may need it.
		return kv.ErrUnavailable.Withf("the upgrade to level %d has begun, and the host's build runs at most level %d: "+
			"start the host on the newer build, and run `caracal upgrade finish` again", marked, highest)
	default:
		return nil
	}
}

// Newcomer is Peer for a host that asks to join. No new host may join while an upgrade is being
// finished. A host that the table already lists must get in, or it could never be marked.
func (g Gate) Newcomer(nonce lut.Nonce, highest level.Level) error {
	if err := g.Peer(highest); err != nil {
		return err
	}
	table := g.Feed.Table()
	_, listed := table.HostWithNonce(nonce)
	if marked := g.Dir.Level(); marked > table.Level() && !listed {
		return kv.ErrUnavailable.Withf("no host may join while the upgrade to level %d is being finished: if that was interrupted, run `caracal upgrade finish` again", marked)
	}
	return nil
}
