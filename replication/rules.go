package replication

import "github.com/caracal-kv/caracal/kv"

// CheckPlain refuses rules that set anything but the protocol's name.
func CheckPlain(rules kv.Rules) error {
	switch {
	case rules.Acks != 0:
		return kv.ErrInvalid.Withf("a schema with %s replication takes no --acks: leave it out, or use --replication chain", rules.Replication)
	case rules != kv.Rules{Replication: rules.Replication}:
		return kv.ErrInvalid.Withf("a schema with %s replication takes no --read-quorum, --write-quorum or --conflicts: leave it out, or use --replication async", rules.Replication)
	default:
		return nil
	}
}

// CheckCount refuses a setting that counts more replicas than there are.
func CheckCount(flag string, count, replicas int) error {
	if count < 0 || count > replicas {
		return kv.ErrInvalid.Withf("%s cannot be %d with %d replicas: use 1 to %d, or more --replicas", flag, count, replicas, replicas)
	}
	return nil
}

// Copies returns the size of a quorum among voters, for a setting such as --write-quorum or
// --acks. A count of zero means a majority.
func Copies(count, voters int) int {
	if count == 0 {
		return voters/2 + 1
	}
	return min(count, voters)
}
