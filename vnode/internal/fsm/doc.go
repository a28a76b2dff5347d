// Package fsm is the state machine of a partition: it says what each entry of the log does.
//
// Apply takes a batch, the partition's state and some committed entries. It writes to the
// batch, and returns the new state and the Effects that the host must carry out. Read answers
// an operation that changes nothing. Neither starts a goroutine, reads a clock, or knows on
// which host it runs. The only time is the one that the leader has written into the entry.
//
// These invariants hold:
//
//   - What an entry does depends on the entry and the replicated state alone, so replicas stay
//     equal. That includes the text of errors, because results are stored.
//   - Each key is checked against the descriptor at the moment of evaluation. An entry may have
//     been proposed before a split and applied after it.
//   - A write with an id is applied at most once, and a retry gets the first result (dedup.go).
//   - A locked key is changed only by the resolution of its intent, and is read only if that
//     resolution cannot change it (txn.go).
//   - Every change takes a version, removals too.
//   - A record is reported as expired only once an entry has made that final. Otherwise a new
//     leader with a slower clock could show the record again (expiry.go).
//
// Methods return an operation's own failure in its op.Result. An error is a local fault, after
// which the host stops.
//
// An op.Op has few fields, and each kind of operation gives them its own meaning. So each kind
// has a command type here, whose constructor gives the fields their names. apply.go lists them.
// The scripts in testdata show the commands at work.
package fsm
