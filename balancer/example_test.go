package balancer_test

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/caracal-kv/caracal/balancer"
)

// byTenant splits where the default would, but only between tenants.
type byTenant struct{ balancer.VnodePolicy }

func (p byTenant) Split(v balancer.Vnode, limits balancer.Limits) (balancer.Split, bool) {
	split, ok := p.VnodePolicy.Split(v, limits)
	if tenant, _, inside := bytes.Cut(split.Key, []byte("/")); inside {
		split.Key = tenant
		split.LeftShare = 0
	}
	return split, ok && bytes.Compare(split.Key, v.Range.Start) > 0
}

func ExamplePolicies() {
	policies := balancer.Policies{}.WithDefaults()
	policies.Vnode = byTenant{policies.Vnode}

	records := []balancer.Record{{Key: []byte("ann/1"), Bytes: 10}, {Key: []byte("bob/1"), Bytes: 40}, {Key: []byte("bob/2"), Bytes: 50}}
	split, _ := policies.Vnode.Split(balancer.Vnode{Bytes: 100, Records: slices.Values(records)}, balancer.Limits{SplitBytes: 80})
	fmt.Printf("%s\n", split.Key)
	// Output: bob
}
