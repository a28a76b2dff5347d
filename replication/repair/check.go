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
	// A check follows up at most so many differences with a peer, after a pause in which
	// writes under way can arrive.
	maxFollowed = 256
	checkPause  = 500 * time.Millisecond
)

var errEnough = errors.New("enough differences")

// Findings is the outcome of a Check.
type Findings struct {
	Replicas               int
	Differences, Unchecked []string
}

// Check compares this replica with the other voters, and changes nothing. Replicas
// beside the log are never at one position, so it tells a cell that is behind from one
// that no merge would put right.
func (j *Job) Check(ctx context.Context) Findings {
	found := Findings{Replicas: 1}
	for _, peer := range j.View.Voters() {
		if peer == j.View.Self {
			continue
		}
		switch behind, damaged, err := j.checkWith(ctx, peer); {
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

func (j *Job) checkWith(ctx context.Context, peer lut.Member) (behind int, damaged [][]byte, _ error) {
	var followed []difference
	err := (&comparison{Job: j, peer: peer, found: func(differences []difference) error {
		for _, d := range differences {
			if !j.lacks(d.mine, d.theirs) && !j.lacks(d.theirs, d.mine) {
				damaged = append(damaged, d.key)
			} else {
				followed = append(followed, difference{key: d.key, mine: outline(d.mine), theirs: outline(d.theirs)})
			}
			if len(damaged)+len(followed) >= maxFollowed {
				return errEnough
			}
		}
		return nil
	}}).run(ctx)
	cutShort := errors.Is(err, errEnough)
	if err != nil && !cutShort || len(followed) == 0 {
		return 0, damaged, err
	}
	if pace.Sleep(ctx, checkPause); cutShort {
		return len(followed), damaged, nil
	}
	for _, was := range followed {
		err := (&comparison{Job: j, peer: peer, found: func(differences []difference) error {
			// A key that is written all the time is never the same on both, but moves on both.
			for _, d := range differences {
				mine, theirs := outline(d.mine), outline(d.theirs)
				if mine.Equal(&was.mine) && j.lacks(d.mine, d.theirs) || theirs.Equal(&was.theirs) && j.lacks(d.theirs, d.mine) {
					behind++
				}
			}
			return nil
		}}).trade(ctx, kv.Range{Start: was.key, End: kv.After(was.key)})
		if err != nil {
			return 0, damaged, err
		}
	}
	return behind, damaged, nil
}

// outline stands for a cell without holding its value.
func outline(c replication.Cell) replication.Cell {
	return replication.Cell{Version: c.Version, Writer: (&replication.Item{Cell: c}).Sum()[0]}
}
