package op

// Kind says what an operation does, and so what the fields of its Op mean. The comment on each kind
// lists the fields that it uses. Key is always used, as it chooses the partition.
//
// The numbers are stored and sent.
type Kind uint8

// The operations that clients send.
//
// Put, Delete, Incr and Append are the single-key writes. They share these fields:
//
//	ID         names the write, so that a retry is not applied again
//	Condition  what the write requires of the record that it finds
//	Version    with IfVersion, the version that the record must have
//	Expiry     when the new record expires; not for a Delete
//
// The data plane has only Put and Delete, and no conditions. There the fields mean:
//
//	After    the highest version that the caller has seen, which the write's version must exceed
//	Context  the siblings that the write replaces
//	Version  the write's timestamp, once a Stamp or an ErrBegun has given it one
//	Number   the Result.Number that came with that timestamp
const (
	// Get reads the record of Key. Result.Records is empty if there is none.
	//
	//	KeysOnly  the caller does not need the value
	//	After     with Traits.Causal, the highest version that the caller has seen
	//	Version   with Traits.Causal, the version at which to read, or zero for the latest
	//
	// With Traits.Causal the answer holds from the version Result.Seen until Result.Number.
	Get Kind = 1

	// Scan reads one page of the records from Key up to End.
	//
	//	Number    the most records to return
	//	Reverse   start at End and go down
	//	KeysOnly  leave out the values
	//	Latest    in the data plane, show every write that has been acknowledged
	//	After     as for a Get
	Scan Kind = 2

	// Put stores Value under Key. Result.Version is the new record's.
	Put Kind = 3

	// Delete removes the record of Key. Result.Version is zero if there was none.
	Delete Kind = 4

	// Incr adds Number to the decimal number under Key. Result.Number is the sum.
	Incr Kind = 5

	// Append adds Value to the end of the value under Key. Result.Number is the new length.
	Append Kind = 6

	// DeleteRange removes records from Key up to End. Result.Resume is where the rest begins.
	//
	//	ID  names the write
	DeleteRange Kind = 7

	// Stamp asks for the timestamp of a write to Key, where Traits.Stamped is set. Result.Seen is
	// the timestamp, and Result.Number the time.
	//
	//	ID, After  those of the write
	Stamp Kind = 8

	// Txn is a transaction. Result.Number is the Branch that it has taken.
	//
	//	Key     the transaction's last key, which is its anchor
	//	Value   its Items
	//	Number  how many of its steps may add to a partition: the puts and the increments
	//	ID      names the write
	Txn Kind = 9

	// ReadOnlyTxn is a Txn that only reads. It has no ID, and its Number is zero.
	ReadOnlyTxn Kind = 10

	// Watch makes the partition of Key record its changes. Watch, Follow and CatchUp are all
	// answered by Changes, and all have these fields:
	//
	//	End      the end of the watched keys
	//	After    the version up to which the watcher has their changes
	//	Context  if set, the highest Changes.Generation that the watcher knows
	//
	// A Watch also has:
	//
	//	Version  the version to which the partition must raise its clock
	//	Number   unless zero, how many nanoseconds ahead of the time Version may be. The host sets
	//	         it for a client that may only read.
	Watch Kind = 11

	// Follow reads every change above After from the change buffer, in order of version. It waits
	// until there is a change, or for a few seconds.
	//
	//	Version  unless zero, also return once the resolved timestamp has reached this version
	//	Number   the most bytes to return. Zero asks for a page, which has room for any change.
	Follow Kind = 12

	// CatchUp finds changes by a scan, for a watcher that the change buffer cannot serve. It returns
	// one page, in order of key, with only the last change of each key.
	//
	//	Condition  Always asks for the puts and the deletes above After. IfAbsent asks for every
	//	           record and no deletes, for a watcher that has no records yet. IfPresent asks for
	//	           every record, and the deletes above After.
	CatchUp Kind = 13

	// QueueAtKey waits until the caller is first in the queue at Key, or leaves that queue. The queue
	// only makes conflicts between updates rarer: it keeps nobody from writing the key.
	//
	//	Version  a random number that names the caller
	//	Number   for how many nanoseconds the caller may stay first. Zero leaves the queue.
	//
	// Result.Number is 1 if the caller had to wait.
	QueueAtKey Kind = 14

	lastOfClients = QueueAtKey
)

// The operations of a transaction across partitions. Only its coordinator and other hosts send them,
// but they share log entries with users' writes.
const (
	// Prepare evaluates the first of some items and lays write intents on them: as many items as lie
	// in the partition and are not locked. It answers with an Evaluation.
	//
	//	Key      the key of the first item
	//	Value    the Items
	//	Number   as in the Txn
	//	Expires  the time from which the transaction's TTLs count
	//	Context  the Attempt
	Prepare Kind = 16

	// ValidatingRead evaluates items as a Prepare does, but lays no intents.
	//
	//	Key, Value  as in a Prepare
	//	KeysOnly    the caller does not need the values
	ValidatingRead Kind = 17

	// Commit evaluates the transaction's last items at its anchor, and decides the attempt.
	//
	//	Key         the anchor
	//	Value       the Items that have not been prepared
	//	Number, ID  as in the Txn
	//	Expires     as in a Prepare
	//	KeysOnly    the transaction is a ReadOnlyTxn
	//	Context     the CommitRequest
	Commit Kind = 18

	// Push returns an attempt's Decision, and aborts the attempt if it has none.
	//
	//	Key      the anchor
	//	Context  the Attempt
	Push Kind = 19

	// Resolve applies a decision to an attempt's write intents from Key up to End.
	//
	//	Value    the Decision
	//	Context  the AttemptID
	Resolve Kind = 20
)

// The operations that only hosts send. Each is safe to apply twice, or carries
// the WriteID of the client that asked for it.
const (
	firstInternal Kind = 32

	// Sweep removes some of a partition's old deduplication records, and at level 1 of its expired
	// records. Result.Resume is set until the pass over the partition is complete.
	Sweep Kind = 32

	// Measure corrects a partition's estimate of its size. Value is the correction.
	Measure Kind = 33

	// Retire makes a partition of a dropped schema refuse all that follows.
	//
	//	Condition  with IfAbsent, retire the partition only if it has no records and its range is
	//	           exactly that from Key up to End
	Retire Kind = 34

	// ZeroCommand changes the zero partition's state. Value is a zero.Command.
	ZeroCommand Kind = 35

	// ZeroQuery reads the zero partition's state. Value is a zero.Query.
	ZeroQuery Kind = 36

	// Reconfigure carries out one step of a plan. Value is a plan.Command.
	Reconfigure Kind = 37

	// Checkpoint makes every replica keep its present state, to be compared with the others'.
	Checkpoint Kind = 38

	// NextView begins the data plane's next view. Value is a replication.ViewChange.
	NextView Kind = 39

	// DeleteTxnRecords removes the transaction records of attempts that have no write intent left.
	// Value has their AttemptIDs.
	DeleteTxnRecords Kind = 40

	// Unwatch makes a partition record less for watchers.
	//
	//	Number   the watch mode to go down to
	//	Version  the partition's clock at its last Watch. If there has been another Watch since, the
	//	         Unwatch does nothing.
	Unwatch Kind = 41

	// CollectTombstones takes one step of a pass that removes old tombstones. Result.Resume is the Key
	// of the next step.
	//
	//	Key      where this step begins
	//	Version  the version up to which tombstones are removed
	//	Number   the epoch of the descriptor when the pass began
	CollectTombstones Kind = 42

	// Expire removes the records of some keys, if they have expired. It needs level 2. Result.Number
	// is how many of the keys it has looked at.
	//
	//	Key    the first of the keys
	//	Value  all the keys
	Expire Kind = 43
)

// Reads reports whether the operation changes nothing that a client can see.
func (k Kind) Reads() bool {
	switch k {
	case Get, Scan, Stamp, ZeroQuery, ReadOnlyTxn, ValidatingRead, Follow, CatchUp, QueueAtKey:
		return true
	default:
		return false
	}
}

// NeedsWrite reports whether a token must allow writing for the operation.
func (k Kind) NeedsWrite() bool {
	readsRecords := k == Get || k == Scan || k == ReadOnlyTxn
	return !readsRecords && !k.Watches()
}

// Transacts reports whether the operation's Value has Items.
func (k Kind) Transacts() bool {
	switch k {
	case Txn, ReadOnlyTxn, Prepare, ValidatingRead, Commit:
		return true
	default:
		return false
	}
}

// Watches reports whether the operation is one that a watcher sends.
func (k Kind) Watches() bool { return k == Watch || k == Follow || k == CatchUp }

// Internal reports whether the operation is a host's own business, which gets a log entry to itself.
func (k Kind) Internal() bool { return k >= firstInternal }
