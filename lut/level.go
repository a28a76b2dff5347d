package lut

import (
	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/kv"
)

// Level returns the cluster's level. It never falls.
func (h *Head) Level() level.Level { return h.RaisedTo.OrFirst() }

// ErrOlderBuild returns what a host is told whose build cannot run its cluster's level.
func ErrOlderBuild(highest, needed level.Level) *kv.Error {
	return kv.ErrRefused.Withf("the cluster is at level %d, and the host's build runs at most level %d: start the host on a newer build", needed, highest.OrFirst())
}
