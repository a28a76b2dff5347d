// Package level numbers the sets of formats that a cluster may store and send. It is part of
// the server and no API.
//
// A cluster has a level, in its lookup table, and a build has a highest level that it can run.
// Hosts of different builds serve together because each keeps to the cluster's level: it stores
// and sends only what every build of that level understands or ignores, and it applies each log
// entry to the same bytes. Package upgrade raises a cluster's level.
//
// Whoever proposes a log entry chooses its form by the table's level. Whoever applies an entry
// must not look at the table, which differs from host to host.
package level

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/caracal-kv/caracal/kv"
)

// Level is a level. The numbers are stored and sent. A build of the first level knows nothing of
// levels and sends none, so zero stands for First: read a stored or sent level with OrFirst.
type Level int

// The levels.
const (
	// First is that of the first release.
	First Level = 1
	// Second adds the zero partition's commands Raise and Join, and log entries of format 2,
	// under which a wrong clock has no lasting effect on deduplication, and no entry does unbounded work.
	// It also adds the log file, the rounds of reads between hosts, and hosts' reports of small partitions.
	Second Level = 2
)

// Highest is the highest level that this build can run. Unlike the levels, it changes with releases.
const Highest = 2

// BuildName returns the name of a build that has told its name so. The first release tells none.
func BuildName(told string) string { return cmp.Or(told, "first release") }

// OrFirst returns the level that a stored or sent field stands for.
func (l Level) OrFirst() Level { return max(l, First) }

// Field returns the level as it is stored and sent, in a field that is left out when it is zero.
func (l Level) Field() Level {
	if l <= First {
		return 0
	}
	return l
}

// maxNamedHosts keeps an error about a large cluster readable.
const maxNamedHosts = 10

// CheckHosts returns an error that names the hosts which keep a cluster from rising to a level.
func CheckHosts(hosts []kv.HostBuild, target Level) *kv.Error {
	var obstacles []string
	for _, host := range hosts {
		switch {
		case host.Highest == 0:
			obstacles = append(obstacles, fmt.Sprintf("host %d does not answer", host.ID))
		case Level(host.Highest) < target:
			obstacles = append(obstacles, fmt.Sprintf("host %d runs a build of level %d", host.ID, host.Highest))
		}
	}
	if len(obstacles) == 0 {
		return nil
	}
	if more := len(obstacles) - maxNamedHosts; more > 0 {
		obstacles = append(obstacles[:maxNamedHosts], fmt.Sprintf("and %d more", more))
	}
	return kv.ErrRefused.Withf("the upgrade to level %d cannot be finished, as %s: "+
		"start every host on the new build, or remove a host that is gone for good, and run `caracal upgrade finish` again",
		target, strings.Join(obstacles, ", "))
}
