package cluster_test

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/op"
	"github.com/caracal-kv/caracal/internal/wire"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/lut"
	"github.com/caracal-kv/caracal/test/cluster"
)

// hopsOf returns the hops of each try of a put and a get of key.
func hopsOf(c *cluster.Cluster, s *client.Schema, key []byte) (hops []int) {
	c.T.Helper()
	ctx := client.WithTrace(c.Context(), &client.Trace{Answered: func(n int) { hops = append(hops, n) }})
	_, err := s.Put(ctx, key, nil)
	c.Must(err)
	_, err = s.Get(ctx, key)
	c.Must(err)
	return hops
}

func TestThickTakesOneHopAndThinTwo(t *testing.T) {
	cluster.RunHosts(t, 5, func(c *cluster.Cluster) {
		partitions := c.WaitSettled(c.Create(c.Client(), kv.SchemaSpec{Name: "s", Partitions: 20}))
		entry := c.WithID(5)
		thick := c.ClientOn("thick", []*cluster.Machine{entry}).Schema("s")
		thin := c.ClientOn("thin", []*cluster.Machine{entry}, client.Thin()).Schema("s")
		for _, p := range partitions {
			want := 2
			if p.Leader == entry.ID() {
				want = 1
			}
			if got := hopsOf(c, thick, p.Range.Start); !slices.Equal(got, []int{1, 1}) {
				c.T.Errorf("the thick client takes %v hops to %q", got, p.Range.Start)
			}
			if got := hopsOf(c, thin, p.Range.Start); !slices.Equal(got, []int{want, want}) {
				c.T.Errorf("the thin client takes %v hops to %q, want %d", got, p.Range.Start, want)
			}
			request, err := http.NewRequestWithContext(c.Context(), http.MethodGet, "http://host/v1/kv/s/"+url.PathEscape(string(p.Range.Start)), nil)
			c.Must(err)
			response, err := entry.HTTP(request)
			c.Must(err)
			c.Must(response.Body.Close())
			if got := response.Header.Get("Caracal-Hops"); response.StatusCode != http.StatusOK || got != strconv.Itoa(want) {
				c.T.Errorf("HTTP gives %s in %s hops for %q, want %d", response.Status, got, p.Range.Start, want)
			}
		}
	})
}

func TestOneCorrectionPutsARouteRight(t *testing.T) {
	cluster.RunHosts(t, 5, func(c *cluster.Cluster) {
		thick := c.Create(c.Client(), kv.SchemaSpec{Name: "s"})
		p := c.WaitSettled(thick)[0]
		stranger := slices.IndexFunc(c.Machines, func(m *cluster.Machine) bool { return !slices.Contains(p.Hosts, m.ID()) })
		thin := c.ClientOn("thin", c.Machines[stranger:stranger+1], client.Thin()).Schema("s")
		hopsOf(c, thick, nil)
		// The clients still reach the preferred host, but it no longer leads, and
		// only one other replica can tell it so.
		preferred, second := c.WithID(p.Hosts[0]), c.WithID(p.Hosts[1])
		c.Network.Cut(preferred.Name, second.Name)
		c.Network.Cut(preferred.Name, c.WithID(p.Hosts[2]).Name)
		time.Sleep(10 * time.Second)
		for s, want := range map[*client.Schema][]int{thick: {1, 1}, thin: {2, 2}} {
			if first := hopsOf(c, s, nil); slices.Equal(first, want) {
				c.T.Errorf("the route was not stale: %v", first)
			}
			if got := hopsOf(c, s, nil); !slices.Equal(got, want) {
				c.T.Errorf("after a correction the hops are %v, want %v", got, want)
			}
		}
	})
}

// A host that has just been cut off has never heard of the schema, and leaders
// are not where any table says. Requests go to it raw, with no retry.
func TestNoRequestTakesMoreThanEpsilonHops(t *testing.T) {
	for _, epsilon := range []int{3, 4, 6} {
		t.Run(fmt.Sprint(epsilon), func(t *testing.T) {
			cluster.RunHosts(t, 7, func(c *cluster.Cluster) {
				admin, stale := c.ClientOn("admin", c.Machines[:1]), c.WithID(7)
				c.Must(admin.SetSetting(c.Context(), "route.max-hops", fmt.Sprint(epsilon)))
				time.Sleep(time.Second)
				c.Network.Isolate(stale.Name)
				c.Create(admin, kv.SchemaSpec{Name: "s", Partitions: 32})
				for _, id := range []kv.HostID{4, 5} {
					c.WithID(id).Kill()
					time.Sleep(5 * time.Second)
				}
				c.WithID(4).Start()
				c.WithID(5).Start()
				c.Network.Heal()

				node := c.Network.Node("raw")
				raw := wire.NewCaller("stale", func(ctx context.Context) (*wire.Conn, error) {
					conn, _, err := wire.Dial(ctx, node.Dial, stale.Config.Listen, wire.Hello{Role: wire.RoleClient})
					return conn, err
				})
				defer raw.Close()
				served := map[int]int{}
				for i := range 600 {
					request := &wire.Request{Op: op.Op{Kind: op.Get, Key: lut.NthSchema(2).Key([]byte{byte(i * 8)})}}
					body, failure := raw.Call(c.Context(), wire.KindDo, request)
					reply := wire.ReadReply(body, failure, 1)
					switch err := reply.Result.Err; {
					case int(reply.Hops) > epsilon:
						c.T.Fatalf("a request took %d hops", reply.Hops)
					case err == nil:
						served[int(reply.Hops)]++
					case !err.Is(kv.ErrUnavailable):
						c.T.Fatalf("a request failed with %v, which is not to be retried", err)
					}
					time.Sleep(5 * time.Millisecond)
				}
				if hops := slices.Sorted(maps.Keys(served)); len(hops) == 0 || slices.Max(hops) < 3 {
					c.T.Errorf("no request was served the long way round: %v", served)
				}
			})
		})
	}
}

func TestAThinClientIsServedThoughOneZeroHostIsCutOffFromThePartition(t *testing.T) {
	cluster.RunHosts(t, 5, func(c *cluster.Cluster) {
		admin := c.Client()
		c.Must(admin.SetSetting(c.Context(), "route.max-hops", "3"))
		s := c.Create(admin, kv.SchemaSpec{Name: "s", Partitions: 16, Replicas: 1})
		var entry, owner *cluster.Machine
		var key []byte
		for _, p := range c.WaitSettled(s) {
			if p.Leader == 4 && len(p.Range.Start) > 0 {
				entry, owner, key = c.WithID(5), c.WithID(4), p.Range.Start
			}
		}
		thin := c.ClientOn("app", []*cluster.Machine{entry}, client.Thin()).Schema("s")
		put(c, thin, string(key), "v")
		for id := range kv.HostID(3) {
			z := c.WithID(id + 1)
			c.Network.Cut(z.Name, owner.Name)
			c.Network.Cut(owner.Name, z.Name)
			if _, err := thin.Get(c.Within(time.Minute), key); err != nil {
				c.T.Errorf("with only %s and %s cut apart: %v", z.Name, owner.Name, err)
			}
			c.Network.Heal()
			time.Sleep(10 * time.Second)
		}
	})
}
