package balancer

import "fmt"

// A host that leads leadersThreshold times the mean number of partitions, plus one, hands over
// at most maxHandOvers of them in a round.
const (
	leadersThreshold = 1.10
	maxHandOvers     = 8
)

// evenLeaders evens out the number of leaders in an idle cluster, to prepare it for future load.
func (r *round) evenLeaders() {
	var leaders, hosts float64
	for _, host := range r.Hosts {
		if host.Active {
			leaders += float64(host.Leaders)
			hosts++
		}
	}
	mean := leaders / hosts
	for _, from := range r.usable {
		tooMany := func() bool { return from.changes < maxHandOvers && float64(from.Leaders) >= leadersThreshold*mean+1 }
		if !tooMany() {
			continue
		}
		offers := r.ask(from, &answer{}, Want{Leaders: true})
		for i := 0; i < len(offers) && tooMany(); i++ {
			p := &offers[i]
			if to := r.leastLeading(p, from.Leaders-1); to != nil && leads(from.ID, p) {
				r.decide(p, ledBy(p.Hosts, to.ID), fmt.Sprintf("host %d leads %d partitions, where the mean is %.1f, and host %d leads %d",
					from.ID, from.Leaders, mean, to.ID, to.Leaders))
			}
		}
	}
}

func (r *round) leastLeading(p *Partition, limit int) (best *account) {
	for _, id := range p.Hosts[1:] {
		if to := r.accounts[id]; to.free() && to.Leaders < limit && !r.endsIdle(to, p) {
			best = to
			limit = to.Leaders
		}
	}
	return best
}
