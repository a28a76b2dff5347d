package kv

// CheckReport is what a comparison of replicas has found. Its texts are for people.
type CheckReport struct {
	// Partitions counts the zero partition too.
	Partitions int `json:"partitions"`
	Replicas   int `json:"replicas"`
	// Differences names replicas that are not equal, and partitions that are not
	// as the lookup table has them.
	Differences []string `json:"differences"`
	// Unchecked names what could not be compared, as when a host is down.
	Unchecked []string `json:"unchecked"`
}
