// Package vnode is one replica of one partition, and the set of them that a host
// runs. It is part of the server and no API.
//
// A Vnode joins a Raft group to the machine that the group replicates. The
// machine evaluates operations against the host's engine, and holds to these:
//
//   - It checks each key against its own descriptor at the moment it evaluates.
//   - What an entry does depends on the state and the entry alone, so replicas
//     stay equal. Its effects and its index are committed together.
//   - A write with an id leaves a receipt, and a later try gets the receipt.
//   - A locked key is changed only by its lock's resolution, and is read only if that
//     cannot change it.
//   - Every change takes a version, removals too.
//   - A record is reported as expired only by an entry that also removes it.
//
// A split or a merge is one entry, and one batch: the records stay where they are
// in the engine, and only descriptors, states and receipts are written.
//
// Where a schema's protocol carries data beside the log, the machine evaluates only
// changes of view, and the protocol reaches the engine through a port.
//
// No two vnodes of a Set overlap, nor does one overlap an image on its way in.
// A replica that the Set has destroyed never comes back.
package vnode
