package simulation

import (
	"errors"
	"time"

	"github.com/caracal-kv/caracal/internal/codec"
	"github.com/caracal-kv/caracal/replication"
	"github.com/caracal-kv/caracal/replication/raft"
)

var errTransferBroken = errors.New("the connection broke")

// sendSnapshot transfers a Raft snapshot in the steps of package transfer, with time between them.
func (h *host) sendSnapshot(job *raft.OutgoingSnapshot) bool {
	c := h.cluster
	var finished bool
	finish := func(err error) {
		h.after(c.between(0, 5*time.Millisecond), func() {
			if !finished {
				finished = true
				job.Done(err == nil)
				h.wakeSyncer()
			}
		})
	}
	h.after(time.Second, func() { finish(errTransferBroken) })
	h.after(c.between(0, 20*time.Millisecond), func() {
		snapshot := job.Capture()
		if snapshot == nil {
			finish(errTransferBroken)
			return
		}
		c.network.send(h.id, job.Host(), func() {
			c.deliver(job.Host(), func(receiver *host) { receiver.receiveSnapshot(snapshot, finish) })
		})
	})
	return true
}

func (h *host) receiveSnapshot(snapshot *replication.Snapshot, finish func(error)) {
	c := h.cluster
	defer snapshot.Data.Close()
	header, err := codec.Unmarshal[replication.SnapshotHeader](codec.Marshal(snapshot.SnapshotHeader))
	c.must(err)
	reservation, err := h.vnodes.Reserve(&header)
	if err != nil {
		finish(err)
		return
	}
	staged := reservation.Stage()
	for _, span := range reservation.Spans() {
		c.must(staged.Replace(span))
		c.must(snapshot.Data.Ascend(span, func(key, value []byte) (bool, error) { return true, staged.Set(key, value) }))
	}
	h.after(c.between(0, 50*time.Millisecond), func() {
		defer reservation.Release()
		defer staged.Discard()
		finish(reservation.Install(staged))
		h.wakeSyncer()
	})
}
