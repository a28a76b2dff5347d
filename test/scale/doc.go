// Package scale simulates clusters of up to a thousand hosts, on one goroutine
// and from one seed.
//
// Bootstrap, the zero partition's state machine, plans, the manager's rounds and
// the policies are the real code. Hosts and partitions are a model: a partition
// is a descriptor, a size and a rate, a copy takes the time that the transfer
// rate allows, and statistics are late and noisy. Raft and the network are left out.
package scale
