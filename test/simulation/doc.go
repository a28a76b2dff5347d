// Package simulation runs several hosts in one goroutine, so that a seed replays exactly.
//
// The hosts run the real Raft driver, vnodes and state machines, and the real steps of plans and
// transactions. The simulation supplies what a host's goroutines would: the order of the workers'
// turns and the syncer's rounds, the network, the disk, the clock, and the small drivers that route
// a request or take a plan's next step. Everything that happens is an event in one queue, and every
// choice comes from the seed.
//
// It leaves out the data plane, schemas in memory, the queues behind intents, Pebble, and the
// connections. The fault run in test/faults covers those, with whole hosts.
package simulation
