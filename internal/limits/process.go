// Package limits divides what the operating system allows a process, in open files and in
// memory, among the hosts that run in it. It is part of the server and no API.
package limits

import (
	"sync"

	"github.com/caracal-kv/caracal/internal/conns"
)

// Limits is what a process may use. Zero means that there is no limit, or that none is known.
type Limits struct {
	OpenFiles   int
	MemoryBytes int64
}

// Process is shared by all hosts that run under the same limits.
//
// A process is either dedicated to a known number of hosts, which get equal parts, or it is a
// program that embeds hosts. Such a program keeps a part for itself, and may start another host
// at any time. What is fixed when a host starts (its engine's files and cache, and its budgets
// for requests) is therefore smaller for each later host. What can be shared as it is used
// (connections, and the room for schemas in memory) is counted for all hosts together.
type Process struct {
	read        func() Limits
	connections *conns.Table

	mu     sync.Mutex
	limits Limits
	// dedicatedTo is zero in a program that embeds hosts.
	dedicatedTo int
	shares      map[*Share]struct{}
}

// NewProcess returns a process that calls read for its limits whenever a host starts.
func NewProcess(read func() Limits) *Process {
	return &Process{read: read, connections: conns.NewTable(0), shares: map[*Share]struct{}{}}
}

// This returns the running process.
var This = sync.OnceValue(func() *Process { return NewProcess(readSystem) })

// Unlimited returns a process of its own for a host on a fake machine.
func Unlimited() *Process {
	p := NewProcess(func() Limits { return Limits{} })
	p.Dedicate(1)
	return p
}

// Dedicate says that the process runs so many hosts and nothing else. It must come before they start.
func (p *Process) Dedicate(hosts int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dedicatedTo = hosts
}

// Share is one host's part of a process.
type Share struct {
	Limits Limits
	Memory Memory
	// EngineFiles is how many files the storage engine may keep open.
	EngineFiles int
	// Connections is shared with the other hosts of the process.
	Connections *conns.Table

	process *Process
	// storeHeld is nil unless the host's memory store is in the common room. The process's lock guards it.
	storeHeld func() int64
}

// Join returns the share of a host that is starting. The sizes that are zero in given follow
// the defaults. It fails if the limit on open files is too low for the host to run.
func (p *Process) Join(given, defaults Sizes) (*Share, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.limits = p.read()
	s := &Share{
		Limits: p.limits, Memory: p.planMemory(given, defaults), EngineFiles: p.nextEngineFiles(),
		Connections: p.connections, process: p,
	}
	p.shares[s] = struct{}{}
	if err := p.checkFiles(); err != nil {
		delete(p.shares, s)
		return nil, err
	}
	p.connections.Resize(p.connectionCapacity())
	return s, nil
}

// Leave gives the share back, once the host has closed its files.
func (s *Share) Leave() {
	p := s.process
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.shares, s)
	p.connections.Resize(p.connectionCapacity())
}
