package repair

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/replication"
)

const (
	// maxFollowed is the number of differences with one peer at which a check stops looking.
	maxFollowed = 256
	// checkPause lets writes under way arrive before a difference is compared again.
	checkPause = 500 * time.Millisecond
)

// errEnough ends a comparison that has found maxFollowed differences.
var errEnough = errors.New("enough differences")

// Findings is the outcome of a Check.
type Findings struct {
	// Replicas counts this replica and the peers that agree with it.
	Replicas int
	// Differences describes the peers whose cells no merge would reconcile with this replica's.
	Differences []string
	// Unchecked describes the peers that are behind or ahead, or could not be compared.
	Unchecked []string
}

// Check compares this replica with the other voters, and changes nothing. Replicas in the data
// plane share no log position at which they must be equal. So Check tells a cell that is merely
// behind from a damaged cell, which no merge would put right.
func (j *Job) Check(ctx context.Context) Findings {
	found := Findings{Replicas: 1}
	for _, peer := range j.View.Voters() {
		if peer == j.View.Self {
			continue
		}
		behind, damaged, err := j.checkWith(ctx, peer)
		switch {
		case len(damaged) > 0:
			found.Differences = append(found.Differences, fmt.Sprintf("hosts %d and %d have different values for one write of %s, among %d keys",
				j.View.Self.Host, peer.Host, lut.Quote(damaged[0]), len(damaged)))
		case err != nil:
			found.Unchecked = append(found.Unchecked, fmt.Sprintf("host %d: %v", peer.Host, err))
		case behind > 0:
			found.Unchecked = append(found.Unchecked, fmt.Sprintf("hosts %d and %d have yet to agree on %d keys or more", j.View.Self.Host, peer.Host, behind))
		default:
			found.Replicas++
		}
	}
	return found
}

// checkWith returns the number of keys on which this replica or the peer stays behind the other,
// and the keys that are damaged.
func (j *Job) checkWith(ctx context.Context, peer lut.Member) (behind int, damaged [][]byte, _ error) {
	var followed []difference // with fingerprints in place of the cells
	c := comparison{Job: j, peer: peer, found: func(differences []difference) error {
		for _, d := range differences {
			if !j.wouldGain(d.local, d.remote) && !j.wouldGain(d.remote, d.local) {
				damaged = append(damaged, d.key)
			} else {
				followed = append(followed, difference{key: d.key, local: fingerprint(d.local), remote: fingerprint(d.remote)})
			}
			if len(damaged)+len(followed) >= maxFollowed {
				return errEnough
			}
		}
		return nil
	}}
	err := c.run(ctx)
	cutShort := errors.Is(err, errEnough)
	if err != nil && !cutShort || len(followed) == 0 {
		return 0, damaged, err
	}
	pace.Sleep(ctx, checkPause)
	if cutShort {
		return len(followed), damaged, nil
	}
	behind, err = j.countStillBehind(ctx, peer, followed)
	return behind, damaged, err
}

// countStillBehind compares some keys again, and counts those where the side that is behind has
// not changed. A key that is written constantly may never be equal on both sides, but it
// changes on both.
func (j *Job) countStillBehind(ctx context.Context, peer lut.Member, earlier []difference) (behind int, _ error) {
	for _, was := range earlier {
		c := comparison{Job: j, peer: peer, found: func(differences []difference) error {
			for _, d := range differences {
				local := fingerprint(d.local)
				remote := fingerprint(d.remote)
				localStuck := local.Equal(&was.local) && j.wouldGain(d.local, d.remote)
				remoteStuck := remote.Equal(&was.remote) && j.wouldGain(d.remote, d.local)
				if localStuck || remoteStuck {
					behind++
				}
			}
			return nil
		}}
		if err := c.compareCells(ctx, kv.Range{Start: was.key, End: kv.After(was.key)}); err != nil {
			return 0, err
		}
	}
	return behind, nil
}

// fingerprint returns a small cell that changes whenever c does, so that c's value need not be kept.
func fingerprint(c replication.Cell) replication.Cell {
	return replication.Cell{Version: c.Version, Writer: (&replication.Item{Cell: c}).Sum()[0]}
}
