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

	// whereabouts asks a member where the hosts that it has heard from listen.
	whereabouts = wire.Method[wire.None, []wire.ExcerptHost](wire.KindWhereabouts)
)

// Serve adds the handler through which other hosts search.
func (p *Peers) Serve(handlers wire.Handlers) {
	whereabouts.Handle(handlers, func(context.Context, wire.None) (known []wire.ExcerptHost, _ error) {
		p.mu.RLock()
		defer p.mu.RUnlock()
		for id, one := range p.peers {
			if address := one.claimed.Load(); address != nil {
				known = append(known, wire.ExcerptHost{ID: id, Address: *address})
			}
		}
		return known, nil
	})
}

// Search asks at the addresses of --join after neighbours that are down, until
// ctx ends. When all hosts have moved at once no table can be right, and this
// is how they find each other.
func (p *Peers) Search(ctx context.Context, addresses []string) {
	turn := 0
	pace.Every(ctx, searchInterval, func() {
		if len(addresses) == 0 || !p.anyDown() {
			return
		}
		turn++
		hello := p.hello
		hello.Role = wire.RoleMember
		caller := wire.NewCallerAt(p.dial, addresses[turn%len(addresses)], hello)
		defer caller.Close()
		ctx, cancel := context.WithTimeout(ctx, searchTimeout)
		defer cancel()
		known, _ := whereabouts.Call(ctx, caller, wire.None{})
		for _, host := range known {
			if !p.Up(host.ID) {
				p.peer(host.ID).claimed.Store(&host.Address)
			}
		}
	})
}

func (p *Peers) anyDown() bool {
	p.mu.RLock()
	defer p.mu.RUnlock()
	for _, one := range p.peers {
		if one.state.Load() == down {
			return true
		}
	}
	return false
}
