package raft

import (
	"slices"
	"sync/atomic"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// outbox finds the host that a message is for, and sends the message either at once or after
// the next sync. The comment of syncer says which messages must wait.
type outbox struct {
	replica *replica
	log     *diskLog
	inbox   *inbox
	syncer  *syncer

	// newMembers has the hosts of members that have sent a message, but that the descriptor
	// does not list yet.
	newMembers map[lut.ReplicaID]kv.HostID
	// sendsLarge is set from a large entry until the group quiesces. A later append that overtook that
	// entry would be rejected, and both would be sent again.
	sendsLarge bool
	// acknowledging has the members that have acknowledged entries since their last heartbeat was due.
	acknowledging []lut.ReplicaID
	// awaitingSync counts this group's items with the syncer.
	awaitingSync atomic.Int32
}

// afterSync is what may happen only once all that a group has written so far is durable.
type afterSync struct {
	outbox *outbox
	// wrote is false if the item only waits for the group's earlier writes.
	wrote bool
	// local has the library's messages to itself, and remote those to other replicas.
	local  []*pb.Message
	remote []addressed
	// then, unless it is nil, runs after remote is sent.
	then func()
}

type addressed struct {
	to      kv.HostID
	message *Message
}

// hostOf returns the host of a replica, given the library's id for the replica.
func (o *outbox) hostOf(id uint64) (kv.HostID, bool) {
	if member, ok := o.replica.descriptor().Member(lut.ReplicaID(id)); ok {
		return member.Host, true
	}
	host, ok := o.newMembers[lut.ReplicaID(id)]
	return host, ok
}

// noteSender remembers where to answer a member that this replica has yet to learn of from
// the log. That member may well be the leader.
func (o *outbox) noteSender(sender lut.ReplicaID, host kv.HostID) {
	if sender < o.replica.descriptor().NextReplica {
		return
	}
	if o.newMembers == nil || len(o.newMembers) > 2*kv.MaxReplicas {
		o.newMembers = map[lut.ReplicaID]kv.HostID{}
	}
	o.newMembers[sender] = host
}

func (o *outbox) envelope(m *pb.Message, k kind) *Message {
	return &Message{
		log: o.replica.logID, kind: k, from: o.replica.id, to: lut.ReplicaID(m.GetTo()), term: m.GetTerm(),
		raft: m, applied: o.replica.machine.Applied(), truncatable: o.log.truncatable,
	}
}

func isLarge(entry *pb.Entry) bool { return len(entry.GetData()) > largeEntryBytes }

// send sends a message of the library at once.
func (o *outbox) send(m *pb.Message, k kind) {
	to, ok := o.hostOf(m.GetTo())
	if !ok {
		return
	}
	if slices.ContainsFunc(m.GetEntries(), isLarge) {
		o.sendsLarge = true
	}
	message := o.envelope(m, k)
	message.large = o.sendsLarge && message.Bulky()
	sent := o.replica.host.Peers.Send(to, message)
	if !sent {
		o.replica.node.ReportUnreachable(m.GetTo())
	}
}

// noteAcknowledging spares a member its next heartbeat.
func (o *outbox) noteAcknowledging(member lut.ReplicaID) {
	if !slices.Contains(o.acknowledging, member) {
		o.acknowledging = append(o.acknowledging, member)
	}
}

// sendDueHeartbeat sends a heartbeat that the library has asked for, unless the member has acknowledged
// entries since the last. Each side then knows that the other is there.
func (o *outbox) sendDueHeartbeat(m *pb.Message) {
	i := slices.Index(o.acknowledging, lut.ReplicaID(m.GetTo()))
	if i < 0 {
		o.send(m, plain)
		return
	}
	o.acknowledging = slices.Delete(o.acknowledging, i, i+1)
}

// sendHeartbeat sends a heartbeat that the library has not asked for. The member must be known
// to have the entries up to commit.
func (o *outbox) sendHeartbeat(to lut.ReplicaID, term, commit uint64, k kind) {
	o.send(&pb.Message{
		Type: pb.MsgHeartbeat.Enum(), From: new(uint64(o.replica.id)), To: new(uint64(to)),
		Term: &term, Commit: &commit,
	}, k)
}

// addTo addresses a message of the library, and adds it to an item for sendAfterSync.
func (o *outbox) addTo(item *afterSync, m *pb.Message) {
	if m.GetTo() == uint64(o.replica.id) {
		item.local = append(item.local, m)
	} else if to, ok := o.hostOf(m.GetTo()); ok {
		item.remote = append(item.remote, addressed{to, o.envelope(m, plain)})
	}
}

// sendAfterSync releases an item once all that the group has written so far is durable. That
// is at once if the log is in memory, or if nothing of the group's awaits a sync.
func (o *outbox) sendAfterSync(item afterSync) {
	alreadyDurable := !item.wrote && o.awaitingSync.Load() == 0
	if alreadyDurable || o.log.engine.Volatile() {
		o.release(item)
		return
	}
	item.outbox = o
	o.awaitingSync.Add(1)
	o.syncer.add(item)
}

// synced is the syncer's call for an item whose sync is done. It runs outside the group's turn.
// The count falls only after the release, so that no later item can overtake this one.
func (o *outbox) synced(item afterSync) {
	o.release(item)
	o.awaitingSync.Add(-1)
}

func (o *outbox) release(item afterSync) {
	for _, a := range item.remote {
		o.replica.host.Peers.Send(a.to, a.message)
	}
	if item.then != nil {
		item.then()
	}
	if len(item.local) > 0 {
		o.inbox.postSynced(item.local)
	}
}

// sendOutput does what a turn of the data plane has left to be done.
func (o *outbox) sendOutput(out *Output) {
	o.sendData(out.Sent)
	needsSync := out.Wrote || len(out.SentWhenSynced) > 0 || out.Synced != nil
	if !needsSync {
		return
	}
	if out.Wrote {
		o.log.syncEngineFirst()
	}
	o.sendAfterSync(afterSync{wrote: out.Wrote, then: func() {
		if out.Synced != nil {
			out.Synced()
		}
		o.sendData(out.SentWhenSynced)
	}})
}

// sendData sends messages of the data plane at once. Any goroutine may call it.
func (o *outbox) sendData(messages []DataMessage) {
	host := o.replica.host
	for _, data := range messages {
		m := &Message{
			log: o.replica.logID, kind: dataMessage, from: o.replica.id, to: data.Peer.Replica,
			term: data.View, body: data.Body, host: host.Self,
		}
		if data.Peer.Host == host.Self {
			o.inbox.postMessage(m)
		} else {
			host.Peers.Send(data.Peer.Host, m)
		}
	}
}
