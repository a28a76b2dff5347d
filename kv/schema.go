package kv

import (
	"bytes"
	"cmp"
	"regexp"
	"slices"
)

// DefaultSchema is the schema that every cluster starts with.
const DefaultSchema = "default"

// Limits on schemas.
const (
	// MaxReplicas is the most copies that a schema can keep of each key.
	MaxReplicas = 7
	// MaxInitialPartitions is the most partitions that a schema can start with.
	MaxInitialPartitions = 16384

	maxSplitBytes = 1 << 20
)

// Store names a schema's storage engine.
type Store string

// The stores.
const (
	// Disk keeps records on disk, and acknowledges a write only once it is synced.
	Disk Store = "disk"
	// Memory keeps records in the hosts' memory alone. They last for as long as a
	// majority of their replicas does not restart at once.
	Memory Store = "memory"
)

// Schema describes a named keyspace.
type Schema struct {
	Name string `json:"name"`
	Rules
	// Replicas is how many copies the schema wants. A cluster with fewer
	// hosts keeps one on each.
	Replicas   int   `json:"replicas"`
	Store      Store `json:"store"`
	Partitions int   `json:"partitions"`
	// RestoredFrom is set if the schema came from a Backup. It is the backup's ID, a slash, and the name
	// that the schema had in the backup.
	RestoredFrom string `json:"restored_from,omitempty"`
}

// SchemaSpec asks for a new schema. Only Name is needed.
type SchemaSpec struct {
	Name     string
	Rules          // Raft if empty
	Replicas int   // 3 if zero
	Store    Store // Disk if empty
	// SplitAt gives the keys at which partitions begin.
	SplitAt [][]byte
	// Partitions, instead of SplitAt, cuts the keyspace into this many equal
	// parts by the first two bytes of a key.
	Partitions int
}

// SchemaChange says what to alter in a schema. What is zero in it stays as it is.
type SchemaChange struct {
	Replicas int
}

var legalName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}$`)

// CheckName returns ErrInvalid for a name that no schema or token can have.
func CheckName(name string) error {
	if !legalName.MatchString(name) {
		return ErrInvalid.Withf("%.80q cannot be a name: use 1 to 64 letters, digits, '_', '-' or '.', and start with neither of the last two", name)
	}
	return nil
}

// Resolve checks s and fills in its defaults. It leaves the Rules for a host to check. In the
// result SplitAt is sorted and holds every boundary, and Partitions is zero.
func (s SchemaSpec) Resolve() (SchemaSpec, error) {
	s.Replication = cmp.Or(s.Replication, Raft)
	s.Store = cmp.Or(s.Store, Disk)
	s.Replicas = cmp.Or(s.Replicas, 3)
	switch err := CheckName(s.Name); {
	case err != nil:
		return s, err
	case s.Store != Disk && s.Store != Memory:
		return s, ErrInvalid.Withf("there is no store %.80q: use %q or %q", s.Store, Disk, Memory)
	case s.Replicas < 1 || s.Replicas > MaxReplicas:
		return s, ErrInvalid.Withf("a schema cannot have %d replicas: use 1 to %d", s.Replicas, MaxReplicas)
	case s.Partitions != 0 && len(s.SplitAt) != 0:
		return s, ErrInvalid.Withf("a schema takes split keys or a number of partitions: give only one of them")
	case s.Partitions < 0 || s.Partitions > MaxInitialPartitions || len(s.SplitAt) >= MaxInitialPartitions:
		return s, ErrInvalid.Withf("a schema starts with 1 to %d partitions: ask for a number in that range", MaxInitialPartitions)
	}
	s.SplitAt = append(evenBoundaries(s.Partitions), s.SplitAt...)
	s.Partitions = 0
	slices.SortFunc(s.SplitAt, bytes.Compare)
	s.SplitAt = slices.CompactFunc(s.SplitAt, bytes.Equal)
	total := 0
	for _, key := range s.SplitAt {
		if len(key) == 0 {
			return s, ErrInvalid.Withf("the empty key cannot be a split key, as the first partition begins there: leave it out")
		}
		if err := CheckKey(key); err != nil {
			return s, err
		}
		total += len(key)
	}
	if total > maxSplitBytes {
		return s, ErrTooLarge.Withf("the split keys have %d bytes in all, over the limit of 1 MiB: use fewer or shorter ones", total)
	}
	return s, nil
}

func evenBoundaries(partitions int) [][]byte {
	var keys [][]byte
	for i := 1; i < partitions; i++ {
		at := i << 16 / partitions
		key := []byte{byte(at >> 8), byte(at)}
		if key[1] == 0 {
			key = key[:1]
		}
		keys = append(keys, key)
	}
	return keys
}
