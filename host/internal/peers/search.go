package peers

import (
	"context"
	"time"

	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/internal/wire"
)

const (
	searchInterval = time.Second
	searchTimeout  = 2 * time.Second

	// callAddresses asks a member where the hosts that it has heard from listen.
	callAddresses = wire.Method[wire.None, []wire.ExcerptHost](wire.KindWhereabouts)
)

// Serve adds the handler through which other hosts search.
func (p *Peers) Serve(handlers wire.Handlers) {
	callAddresses.Handle(handlers, func(context.Context, wire.None) (known []wire.ExcerptHost, _ error) {
		p.mu.RLock()
		defer p.mu.RUnlock()
		for id, r := range p.peers {
			if address := r.address.Load(); address != nil {
				known = append(known, wire.ExcerptHost{ID: id, Address: *address})
			}
		}
		return known, nil
	})
}

// Search asks the hosts at the addresses of --join where the neighbours that are down now listen,
// until ctx ends. When all hosts have moved at once, every table has the old addresses, and this is
// how the hosts find each other.
func (p *Peers) Search(ctx context.Context, addresses []string) {
	attempt := 0
	pace.Every(ctx, searchInterval, func() {
		if len(addresses) == 0 || !p.anyDown() {
			return
		}
		attempt++
		hello := p.hello
		hello.Role = wire.RoleMember
		caller := wire.NewCallerAt(p.dial, addresses[attempt%len(addresses)], hello)
		defer caller.Close()
		ctx, cancel := context.WithTimeout(ctx, searchTimeout)
		defer cancel()
		known, _ := callAddresses.Call(ctx, caller, wire.None{})
		for _, host := range known {
			if !p.Up(host.ID) {
				p.peer(host.ID).address.Store(&host.Address)
			}
		}
	})
}

func (p *Peers) anyDown() bool {
	p.mu.RLock()
	defer p.mu.RUnlock()
	for _, r := range p.peers {
		if r.state.Load() == down {
			return true
		}
	}
	return false
}
