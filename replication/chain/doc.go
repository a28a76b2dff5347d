// Package chain implements causally consistent chain replication. It is part of the server
// and no API.
//
// It follows Almeida, "Geo-Replication in Large Scale Cloud Computing Applications"
// (ChainReaction). The goal is that any replica can serve a read alone, while a session
// still reads its own writes and never reads older data than before.
//
// # Writes
//
// The replicas in the chain are its links, from the head to the tail.
//
//  1. The head gives a write a version above every version that the write's session has seen.
//  2. Writes pass down the chain in version order. Each link stores them durably in its
//     queue before it passes them on.
//  3. The k-th link, where k is the schema's --acks, tells the head, which acknowledges
//     them to the clients.
//  4. Once the tail has the writes they are stable, and the tail tells every link. Only then
//     does a link move them from its queue into its cells, where reads can see them.
//
// # Reads
//
// The paper tracks a position in the chain for each key. Here a session is a single version,
// and each link knows its stable version: the link has every write up to that version, and
// the partition will never accept another at or below it. A link serves any session that is
// not ahead of its stable version. For a session that is ahead, the link asks the head to
// pass that version down the whole chain, and waits until it is stable.
//
// A link that was left out of the chain on a false suspicion may not know that. But a new
// version cannot become stable in its old view once another link has left that view. The
// link therefore serves only sessions for which its data is recent enough, and no lease or
// synchronised clock is needed.
//
// # Configuration changes
//
// The chain configuration (replication.ChainConfig) is part of the view, so the partition's
// Raft log orders its changes. Protocol.Review proposes them. In every new view:
//
//  1. The head gathers the queue of every other link. A link answers only once it has
//     durably entered the view, so it can accept no write of an earlier view afterwards.
//  2. The head picks a start version above every version that any link has seen.
//  3. It passes all the gathered writes down the chain again, and new writes behind them.
//     The tail declares nothing stable until it has everything up to the start version.
//     From then on the view is settled.
//
// Classic chain replication relies on each link holding a prefix of what its predecessor
// holds, and so can only remove links and add a tail. Gathering needs no such invariant:
// the order of the links may change freely, and partitions may split and merge.
//
// # The reserve
//
// An acknowledged write that is not yet stable may be on only k links. A link that is left
// out drops its queue. Leaving a suspected link out at once would therefore destroy a copy,
// and one real failure before the view has settled could then lose the write. So such a
// link is first put in reserve, where it takes no part but keeps its queue. It is left out
// only once the remaining links have passed their queues down the chain. Nothing becomes
// stable in the meantime, so if another link fails, the reserve can rejoin and be gathered.
package chain
