package router

import (
	"cmp"
	"slices"

	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/lut/plan"
)

// maxLocalTries bounds how often one visit is submitted to a local vnode. A split or a merge can take
// the key to another vnode of this host while the request waits, and following it costs no hop.
const maxLocalTries = 3

var (
	errNoLeader  = kv.ErrUnavailable.Withf("the partition has no leader: a majority of its hosts may be down, see `caracal status`")
	errNoHost    = kv.ErrUnavailable.Withf("none of the partition's hosts can be reached: see `caracal status`")
	errOutOfHops = kv.ErrUnavailable.Withf("the request used up its hops while the lookup table was changing")
	errDropped   = kv.ErrNoSchema.Withf("the schema has been dropped")
)

// route submits the request to a local vnode, forwards it, or answers it with a failure.
func (v *visit) route() {
	r := v.router
	o := &v.request.Op
	table := r.feed.Table()
	local, server := r.replicas.find(v.key, o)
	v.local = local
	servedHere := server == r.self
	switch {
	case table.Dropped(lut.SchemaOf(v.key)):
		v.answer(op.Failed(errDropped))
	case servedHere && o.Kind == op.Push && r.Coordinator.Undecided(o):
		v.answer(op.Failed(op.ErrUndecided))
	case servedHere && v.localTries < maxLocalTries:
		v.localTries++
		local.Submit(v)
	default:
		v.routeToPeer(table, server)
	}
}

// routeToPeer routes a request that this host cannot serve. server is the host that the local replica
// names, or zero.
func (v *visit) routeToPeer(table *lut.Table, server kv.HostID) {
	holdsZero := slices.Contains(table.ZeroHosts(), v.router.self)
	hop := lut.NextHop(int(v.request.Hops), int(table.Settings.MaxHops), holdsZero)
	switch {
	case hop == lut.GiveUp:
		v.giveUp(table)
	case server != 0 && v.usable(server):
		v.forward(server)
	case v.local != nil && v.request.Hops > 1:
		// The local replica knows no leader that can be reached. A request's first host then tries
		// another replica, in case its own is cut off or has been removed. If later hosts did so too,
		// they would only pass the request round a partition that has no leader.
		v.answer(op.Failed(errNoLeader))
	default:
		v.routeByTable(table, hop, holdsZero)
	}
}

// routeByTable forwards the request to a host of its partition, or to a host of the zero partition,
// whose table is canonical.
func (v *visit) routeByTable(table *lut.Table, hop lut.Hop, holdsZero bool) {
	to := v.choosePartitionHost(table, holdsZero)
	// A host that knows of no way to the partition may just have a table that is out of date.
	knowsNoWay := to == 0 && v.local == nil && !holdsZero
	if hop == lut.ViaZero || knowsNoWay {
		// The direct way remains as a fallback, so that users' data stays within reach while the
		// zero partition is down.
		to = cmp.Or(v.chooseZeroHost(table), to)
		v.viaZero = true
	}
	switch {
	case to != 0:
		v.forward(to)
	case v.local != nil:
		v.answer(op.Failed(errNoLeader))
	default:
		v.answer(op.Failed(errNoHost))
	}
}

// choosePartitionHost returns a usable host of the key's partition, or zero. It prefers what a
// correction says to what the table says.
func (v *visit) choosePartitionHost(table *lut.Table, holdsZero bool) kv.HostID {
	hosts := table.HostsFor(v.key)
	if correction := v.router.corrections.Find(v.key); correction != nil {
		// A correction may be older than the canonical table. So a host with that table does not
		// spend the last hop on a correction that names other hosts.
		lastHop := int64(v.request.Hops)+1 == table.Settings.MaxHops
		outdated := holdsZero && lastHop && !plan.SameHosts(correction.Hosts, hosts)
		if !outdated {
			if host := lut.Choose(correction.Leader, correction.Hosts, 0, v.usable); host != 0 {
				return host
			}
		}
	}
	return lut.Choose(0, hosts, 0, v.usable)
}

// chooseZeroHost returns a usable host of the zero partition, or zero. The choice depends on this
// host's id, which spreads the cluster's requests over the zero partition's hosts.
func (v *visit) chooseZeroHost(table *lut.Table) kv.HostID {
	skip := int(v.router.self) + int(v.router.zeroFailures.Load())
	return lut.Choose(0, table.ZeroHosts(), skip, v.usable)
}

// usable reports whether the request can be forwarded to a host.
func (v *visit) usable(host kv.HostID) bool {
	return host != v.router.self && v.router.network.usable(host)
}

// forward sends the request to another host. It passes the reply back, and learns from its correction.
func (v *visit) forward(to kv.HostID) {
	v.request.Hops++
	v.router.network.forward(to, &v.request, func(body []byte, failure *kv.Error) {
		v.reply = wire.ReadReply(body, failure, v.request.Hops)
		v.router.corrections.Note(v.key, to, v.request.Hops, &v.reply)
		if v.viaZero && v.reply.Result.Unserved() {
			v.router.zeroFailures.Add(1)
		}
		v.sendReply()
	})
}

// giveUp answers a request that has no hop left.
//
// The table may give this host a replica that the host lacks, as for a schema in memory after a
// restart. The next try would then end here again. So in that case the reply has a correction with no
// leader, which makes the host that has forwarded the request here prefer the partition's next host.
func (v *visit) giveUp(table *lut.Table) {
	if v.local != nil {
		v.answer(op.Failed(errOutOfHops))
		return
	}
	v.setReply(op.Failed(errOutOfHops))
	if partition, known := table.PartitionOf(v.key); known {
		hosts := table.Group(partition.Group)
		if slices.Contains(hosts, v.router.self) {
			v.reply.Correction = &wire.Route{Range: partition.Range, Hosts: hosts}
		}
	}
	v.sendReply()
}
