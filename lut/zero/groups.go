package zero

import (
	"fmt"
	"slices"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
)

// groups gives each list of hosts one id. Ids that no partition uses are given
// out again, which keeps them few and so keeps the table's pages small.
type groups struct {
	ids   map[string]lut.GroupID
	names []string // by id
	users []int    // by id
}

func newGroups(list []lut.Group) groups {
	g := groups{ids: map[string]lut.GroupID{}, users: make([]int, len(list))}
	for _, group := range list {
		name := fmt.Sprint(group.Hosts)
		g.ids[name] = group.ID
		g.names = append(g.names, name)
	}
	return g
}

// intern returns the id for hosts, and whether the caller must add that group to the table.
func (g *groups) intern(hosts []kv.HostID) (id lut.GroupID, isNew bool) {
	name := fmt.Sprint(hosts)
	if id, ok := g.ids[name]; ok {
		return id, false
	}
	free := slices.Index(g.users, 0)
	if free < 0 {
		free = len(g.users)
		g.users = append(g.users, 0)
		g.names = append(g.names, "")
	}
	delete(g.ids, g.names[free])
	g.ids[name] = lut.GroupID(free)
	g.names[free] = name
	return lut.GroupID(free), true
}

func (g *groups) hold(id lut.GroupID)    { g.users[id]++ }
func (g *groups) release(id lut.GroupID) { g.users[id]-- }
