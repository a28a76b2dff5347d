package limits

import "fmt"

const (
	// An engine gets a quarter of the limit, within these bounds: Pebble's least and its default.
	leastEngineFiles, mostEngineFiles = 74, 1000
	// otherHostFiles is what a host opens besides: listeners and the connections that they have
	// just accepted, locks, tables that are being written or received, and name lookups.
	otherHostFiles = 32
	// leastHostConnections lets a host of a small cluster reach the others, and serve a few clients.
	leastHostConnections = 48
	// runtimeFiles is for the standard streams and the Go runtime.
	runtimeFiles = 16

	// unlimitedFiles stands in for a limit that is unknown, or higher than could be used.
	unlimitedFiles = 1 << 20
	// Connections may take a quarter of the memory, at about 64 KiB each with TLS.
	memoryPerConnectionBytes = 256 << 10

	// AdvisedOpenFiles is enough for all the clients that one host admits.
	AdvisedOpenFiles = 65536
)

// ShortOfFiles reports whether it is the limit on open files that bounds the connections, and
// not the limit on memory.
func (p *Process) ShortOfFiles() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.connectionCapacity() == p.connectionFiles()
}

// MaxClients returns how many clients the running hosts have room for between them.
func (p *Process) MaxClients() int { return p.connections.MaxClients() }

// The methods below need p.mu.

func (p *Process) openFiles() int {
	if p.limits.OpenFiles == 0 {
		return unlimitedFiles
	}
	return min(p.limits.OpenFiles, unlimitedFiles)
}

// filesOfHosts leaves out a margin, and the quarter that an embedding program keeps.
func (p *Process) filesOfHosts() int {
	limit := p.openFiles()
	if p.dedicatedTo == 0 {
		return limit - limit/4 - runtimeFiles
	}
	return limit - limit/32 - runtimeFiles
}

func (p *Process) nextEngineFiles() int {
	files := p.openFiles() / 4
	if p.dedicatedTo > 0 {
		files /= p.dedicatedTo
	} else {
		files >>= len(p.shares) + 1
	}
	return min(max(files, leastEngineFiles), mostEngineFiles)
}

// fixedFiles is what the hosts need beside connections, and counts those that are yet to start.
func (p *Process) fixedFiles() int {
	files := max(p.dedicatedTo-len(p.shares), 0) * (p.nextEngineFiles() + otherHostFiles)
	for s := range p.shares {
		files += s.EngineFiles + otherHostFiles
	}
	return files
}

func (p *Process) connectionFiles() int { return p.filesOfHosts() - p.fixedFiles() }

func (p *Process) hosts() int { return max(p.dedicatedTo, len(p.shares)) }

func (p *Process) checkFiles() error {
	if p.connectionFiles() >= p.hosts()*leastHostConnections {
		return nil
	}
	who := "a host"
	if p.hosts() > 1 {
		who = fmt.Sprintf("%d hosts", p.hosts())
	}
	return fmt.Errorf("the process may open only %d files, which is too few for %s: raise the limit to %d, with `ulimit -n` or systemd's LimitNOFILE",
		p.limits.OpenFiles, who, max(AdvisedOpenFiles, 2*p.limits.OpenFiles))
}

func (p *Process) connectionCapacity() int {
	capacity := p.connectionFiles()
	if p.limits.MemoryBytes == 0 {
		return capacity
	}
	// However little memory there is, the hosts must reach each other. Each has six connections
	// with every other, and gets as many again for clients.
	least := p.hosts() * max(leastHostConnections, 12*p.hosts())
	return min(capacity, max(int(p.limits.MemoryBytes/memoryPerConnectionBytes), least))
}
