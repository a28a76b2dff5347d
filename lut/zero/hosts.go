package zero

import (
	"fmt"
	"slices"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// maxHosts counts removed hosts too, which stay in the table so that they can be refused.
const maxHosts = 10_000

// Mark changes a host's state, or whether the host counts as dead.
type Mark struct {
	Host kv.HostID
	// State, if set, is what a user has asked for. Otherwise Dead is what the
	// manager has found.
	State  *lut.HostState `msgpack:",omitempty"`
	Dead   bool
	Reason string
	// Down goes with State. It lists the hosts that did not answer just before the request.
	Down []kv.HostID `msgpack:",omitempty"`
}

// Stats is a host's latest report on itself. Writing it is also the host's heartbeat.
type Stats struct {
	Host kv.HostID
	// Beats counts how often the host has written. The zero partition sets it.
	Beats uint64
	Cores int
	// Vnodes and Bytes count the replicas that the host's table gives it, apart
	// from the zero partition's. Bytes leaves out the estimate error.
	Vnodes int
	Bytes  int64
	// Leaders and OpsPerSecond count the partitions that it leads.
	Leaders      int
	OpsPerSecond float64
}

func noHost(id kv.HostID) *kv.Error {
	return kv.ErrInvalid.Withf("there is no host %d: see `caracal host list`", id)
}

// enrol adds a host, or updates the host that has its nonce, so that a retry gets the same id.
func (c *change) enrol(host lut.Host) (kv.HostID, *kv.Error) {
	if listed, known := c.state.table.HostWithNonce(host.Nonce); known {
		if listed.State == lut.Removed {
			return 0, lut.ErrRemoved(listed.ID)
		}
		if described := listed.Describing(host); described != listed {
			c.putHost(described)
		}
		return listed.ID, nil
	}
	hosts := c.state.table.Hosts()
	if len(hosts) >= maxHosts {
		return 0, kv.ErrTooLarge.Withf("the cluster has had %d hosts, which is the limit", maxHosts)
	}
	host = lut.Host{ID: hosts[len(hosts)-1].ID + 1, Nonce: host.Nonce}.Describing(host)
	c.putHost(host)
	c.addDecision(fmt.Sprintf("take in host %d", host.ID), fmt.Sprintf("it asked to join, from %+q", host.Address), kv.DecisionDone)
	return host.ID, nil
}

func (c *change) putStats(stats Stats) {
	if host, ok := c.state.table.Host(stats.Host); ok && host.State != lut.Removed {
		last, _, err := get[Stats](c.batch.Reader, statsSection.numbered(uint32(stats.Host)))
		c.noteFault(err)
		stats.Beats = last.Beats + 1
		c.batch.Set(statsSection.numbered(uint32(stats.Host)), codec.Marshal(stats))
	}
}

// mark changes one host. It does nothing if the host is in that state already.
func (c *change) mark(m Mark) *kv.Error {
	host, known := c.state.table.Host(m.Host)
	if !known || host.State == lut.Removed {
		return noHost(m.Host)
	}
	was := host
	action := "count host %d as alive again"
	switch {
	case m.State == nil:
		host.Dead = m.Dead
		if m.Dead {
			action = "give host %d up as dead"
		}
	case *m.State == lut.Active:
		host.State = lut.Active
		action = "stop draining host %d"
	case *m.State == lut.Draining:
		if failure := c.checkDrain(m); failure != nil {
			return failure
		}
		host.State = lut.Draining
		action = "drain host %d"
	default:
		if failure := c.checkRemove(m); failure != nil {
			return failure
		}
		host.State = lut.Removed
		action = "remove host %d"
		c.batch.Delete(statsSection.numbered(uint32(m.Host)))
	}
	if host != was {
		c.putHost(host)
		c.addDecision(fmt.Sprintf(action, m.Host), m.Reason, kv.DecisionDone)
	}
	return nil
}

// checkDrain refuses a drain that could not end, or would cost a schema a copy.
func (c *change) checkDrain(m Mark) *kv.Error {
	table := c.state.table
	others := 0
	for _, host := range table.Hosts() {
		usable := host.State == lut.Active && !host.Dead && !slices.Contains(m.Down, host.ID)
		if usable && host.ID != m.Host {
			others++
		}
	}
	for _, schema := range table.Schemas() {
		if schema.Replicas > others && schema.State != lut.Dropping {
			return kv.ErrRefused.Withf("host %d cannot be drained, as schema %q keeps %d replicas and %d other hosts could hold them: add a host, or use `caracal schema alter %s --replicas`",
				m.Host, schema.Name, schema.Replicas, others, schema.Name)
		}
	}
	if others == 0 {
		return kv.ErrRefused.Withf("host %d cannot be drained, as no other host is up: add one first", m.Host)
	}
	return nil
}

// checkRemove refuses to remove a host whose replicas are, or may yet be, needed.
// A removed host can never come back to make up a majority.
func (c *change) checkRemove(m Mark) *kv.Error {
	table := c.state.table
	lists := [][]kv.HostID{}
	for id, users := range c.state.groups.users {
		if users > 0 {
			lists = append(lists, table.Group(lut.GroupID(id)))
		}
	}
	for _, p := range c.state.plans {
		lists = append(lists, p.From, p.To)
	}
	for _, hosts := range lists {
		if !slices.Contains(hosts, m.Host) {
			continue
		}
		if !slices.Contains(m.Down, m.Host) {
			return kv.ErrRefused.Withf("host %d is up and holds replicas: use `caracal host drain %d` first", m.Host, m.Host)
		}
		living := 0
		for _, id := range hosts {
			if host, _ := table.Host(id); host.State != lut.Removed && !slices.Contains(m.Down, id) {
				living++
			}
		}
		if living <= len(hosts)/2 {
			return kv.ErrRefused.Withf("host %d cannot be removed, as a partition on %s has no majority without it: bring one of those back", m.Host, listHosts(hosts))
		}
	}
	return nil
}
