package replication

import (
	"reflect"
	"testing"

	"github.com/caracal-kv/caracal/kv"
)

func TestAMergeCountsALostLinkOnce(t *testing.T) {
	lineup := func(spare int, hosts ...kv.HostID) Lineup { return Lineup{Hosts: hosts, Acks: 2, Spare: spare} }
	for name, c := range map[string]struct{ left, right, want Lineup }{
		"the same links":             {lineup(1, 1, 2, 3), lineup(0, 3, 2, 1), lineup(0, 1, 2, 3)},
		"the right can spare one":    {lineup(0, 1, 3), lineup(1, 2, 1, 3), lineup(0, 1, 3)},
		"the right cannot":           {lineup(1, 1, 3), lineup(0, 2, 1, 3), lineup(0, 1, 3, 2)},
		"the left has had no lineup": {Lineup{}, lineup(1, 1), lineup(0, 1)},
		"each has a link of its own": {lineup(1, 1, 2), lineup(1, 1, 3), lineup(1, 1, 2, 3)},
	} {
		if got := c.left.Join(c.right); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: the lineup is %+v, want %+v", name, got, c.want)
		}
	}
}
