package zero

import (
	"errors"
	"fmt"
	"slices"

	"github.com/caracal-kv/caracal/internal/level"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

var (
	errUnmarked = kv.ErrUnavailable.Withf("a host has joined since the directories were marked")
	// errNewerBuild stops the replica. Skipping the command would make it diverge from the others.
	errNewerBuild = errors.New("the zero partition's log has a command of a newer build: start the host on that build")
)

// Raise raises the cluster's level. It may be proposed only once every host in Marked has marked
// its directory, as a replica of a lower level would skip it.
type Raise struct {
	Level  level.Level
	Marked []kv.HostID
}

// Join takes a host into a cluster that is above the first level, where Enrol admits no new hosts.
type Join struct {
	Host lut.Host
	// Highest is the highest level that the host's build can run.
	Highest level.Level
}

// Admit returns the command that takes a host into the cluster of a table.
func Admit(table *lut.Table, host lut.Host, highest level.Level) Command {
	if table.Level() == level.First {
		return Command{Enrol: &host}
	}
	return Command{Join: &Join{Host: host, Highest: highest}}
}

func (c *change) raise(r Raise) *kv.Error {
	table := c.state.table
	if r.Level <= table.Level() {
		return nil
	}
	if r.Level > level.Highest {
		c.noteFault(errNewerBuild)
		return nil
	}
	for _, host := range table.Hosts() {
		if host.State != lut.Removed && !slices.Contains(r.Marked, host.ID) {
			return errUnmarked
		}
	}
	c.delta.Head.RaisedTo = r.Level
	c.tableChanged = true
	c.addDecision(fmt.Sprintf("raise the level to %d", r.Level), ByUser, kv.DecisionDone)
	return nil
}

// enrolWithoutLevel applies an Enrol, which does not say what the host's build can run. An Enrol that
// was proposed just before a Raise may follow it in the log.
func (c *change) enrolWithoutLevel(host lut.Host) (kv.HostID, *kv.Error) {
	_, known := c.state.table.HostWithNonce(host.Nonce)
	if !known && c.state.table.Level() > level.First {
		return 0, kv.ErrUnavailable.Withf("the cluster's level has just risen: ask again")
	}
	return c.enrol(host)
}

func (c *change) join(j Join) (kv.HostID, *kv.Error) {
	if needed := c.state.table.Level(); j.Highest < needed {
		return 0, lut.ErrOlderBuild(j.Highest, needed)
	}
	return c.enrol(j.Host)
}
