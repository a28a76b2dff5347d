package vnode

import (
	"cmp"
	"math"

	"github.com/google/btree"

	"github.com/caracal-kv/caracal/lut"
)

const agendaDegree = 32

// agenda has the time at which each vnode with background work ahead must be looked at again. Times are
// the host's wall clock in Unix nanoseconds, because records expire by that clock.
type agenda struct {
	byLog  map[lut.LogID]int64
	byTime *btree.BTreeG[appointment]
}

type appointment struct {
	at  int64
	log lut.LogID
}

func newAgenda() *agenda {
	earlier := func(a, b appointment) bool { return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.log, b.log)) < 0 }
	return &agenda{byLog: map[lut.LogID]int64{}, byTime: btree.NewG(agendaDegree, earlier)}
}

// set replaces the time of a log. If at is never, the log leaves the agenda.
func (a *agenda) set(log lut.LogID, at int64) {
	if old, has := a.byLog[log]; has {
		a.byTime.Delete(appointment{at: old, log: log})
		delete(a.byLog, log)
	}
	if at != never {
		a.byLog[log] = at
		a.byTime.ReplaceOrInsert(appointment{at: at, log: log})
	}
}

// due returns the logs whose time has come.
func (a *agenda) due(now int64) (logs []lut.LogID) {
	a.byTime.AscendLessThan(appointment{at: now + 1}, func(next appointment) bool {
		logs = append(logs, next.log)
		return true
	})
	return logs
}

// The times that stand for the next pass of the background tasks, and for none.
const (
	atOnce int64 = 0
	never  int64 = math.MaxInt64
)
