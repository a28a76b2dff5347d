package redis

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/test/process"
	"github.com/caracal-kv/caracal/test/resp"
)

const roundsPerSeed = 400

var (
	firstSeed = flag.Uint64("redis.seed", 1, "the first seed of the comparison with redis-server")
	seeds     = flag.Uint64("redis.seeds", 10, "how many seeds it takes, each in RESP2 and RESP3")
)

func TestRedisGivesTheSameReplies(t *testing.T) {
	needTools(t)
	r, address := newRig(t), startRedis(t)
	compared := 0
	for seed := *firstSeed; seed < *firstSeed+*seeds && !t.Failed(); seed++ {
		for _, protocol := range []string{"2", "3"} {
			t.Run(fmt.Sprintf("seed%d/resp%s", seed, protocol), func(t *testing.T) {
				c := &comparison{t: t, generator: generator{Rand: rand.New(rand.NewPCG(seed, uint64(protocol[0])))}}
				for i := range c.pairs {
					c.pairs[i] = pair{ours: resp.Dial(t, r.hosts[i].RedisAddress()), theirs: resp.Dial(t, address)}
					c.pairs[i].ours.Do("HELLO", protocol)
					c.pairs[i].theirs.Do("HELLO", protocol)
				}
				c.send(0, []string{"FLUSHALL"})
				for range roundsPerSeed {
					c.round()
				}
				compared += len(c.log)
			})
		}
	}
	t.Logf("%d replies were the same", compared)
}

func startRedis(t *testing.T) string {
	address := process.Addresses(t, 1)[0]
	name, port, _ := net.SplitHostPort(address)
	server := process.New(t, "redis-server", "--bind", name, "--port", port, "--save", "")
	server.Start()
	server.WaitFor("Ready to accept connections")
	return address
}

type pair struct{ ours, theirs *resp.Conn }

// comparison has two connections to Redis, and one to each host.
type comparison struct {
	t *testing.T
	generator
	pairs [2]pair
	// queued has the names of the commands in the open transaction.
	queued []string
	log    []string
}

func (c *comparison) round() {
	who := c.IntN(2)
	switch n := c.IntN(100); {
	case n < 50:
		c.send(who, c.command())
	case n < 70:
		c.send(who, c.commands(20)...)
	case n < 78:
		c.transact(who)
	case n < 86:
		c.watch(who)
	case n < 93:
		c.send(who, c.fill(c.pick(looseShapes...)))
	case n < 96:
		c.scan(who)
	case n < 99:
		c.readAll(who)
		c.send(who, []string{"DBSIZE"})
	default:
		c.send(who, c.fill(c.pick("FLUSHDB", "FLUSHDB ASYNC", "FLUSHALL SYNC")))
	}
}

func (c *comparison) commands(most int) (requests [][]string) {
	for range c.IntN(most + 1) {
		requests = append(requests, c.command())
	}
	return requests
}

// readAll also makes Redis drop its expired keys, which it would count.
func (c *comparison) readAll(who int) {
	requests := [][]string{append([]string{"MGET"}, keys...)}
	for _, key := range keys {
		requests = append(requests, []string{"PEXPIRETIME", key})
	}
	c.send(who, requests...)
}

func (c *comparison) transact(who int) {
	body := c.commands(6)
	if c.oneIn(8) {
		body = append(body, c.fill(c.pick("MULTI", "WATCH key", "UNWATCH", "DISCARD X")))
	}
	c.send(who, slices.Concat([][]string{{"MULTI"}}, body, [][]string{c.fill(c.pick("EXEC", "EXEC", "EXEC", "EXEC", "EXEC", "EXEC", "DISCARD", "EXEC X"))})...)
}

// watch lets one command come between, which cannot both create and remove a key: that the gateway misses.
func (c *comparison) watch(who int) {
	c.readAll(who)
	c.send(who, c.fill("WATCH keys"))
	c.noPast = true
	c.send(c.IntN(2), c.command())
	c.noPast = false
	c.transact(who)
}

// scan compares whole scans, as their pages differ.
func (c *comparison) scan(who int) {
	options := c.fill(c.pick("COUNT 3", "MATCH pattern", "MATCH pattern COUNT 1", "TYPE STRING", "TYPE LIST"))
	whole := func(conn *resp.Conn) (found []string) {
		for cursor := ""; cursor != "0"; {
			page := conn.Do(append([]string{"SCAN", max(cursor, "0")}, options...)...)
			cursor, found = page.Items[0].Text, append(found, page.Items[1].Texts()...)
		}
		slices.Sort(found)
		return slices.Compact(found)
	}
	if ours, theirs := whole(c.pairs[who].ours), whole(c.pairs[who].theirs); !slices.Equal(ours, theirs) {
		c.t.Fatalf("SCAN %q gives %q, and Redis %q", options, ours, theirs)
	}
}

func (c *comparison) send(who int, requests ...[]string) {
	ours, theirs := c.pairs[who].ours.Pipeline(requests...), c.pairs[who].theirs.Pipeline(requests...)
	for i, request := range requests {
		c.log = append(c.log, fmt.Sprintf("%d: %q: %.200v", who, request, theirs[i]))
		name := strings.ToUpper(request[0])
		if !c.same(name, ours[i], theirs[i]) {
			c.t.Fatalf("Redis has answered\n%s\nand to the last the gateway answers %.400v", strings.Join(c.log[max(len(c.log)-25, 0):], "\n"), ours[i])
		}
		if theirs[i].Is("+QUEUED") {
			c.queued = append(c.queued, name)
		} else if name == "MULTI" && theirs[i].Is("+OK") {
			c.queued = nil
		}
	}
}

// same forgives only the order of KEYS, and the time that passes between the two servers.
func (c *comparison) same(name string, ours, theirs resp.Reply) bool {
	switch unit := map[string]int64{"TTL": 1, "EXPIRETIME": 1, "PTTL": 1000, "PEXPIRETIME": 1000}[name]; {
	case ours.Kind != theirs.Kind || len(ours.Items) != len(theirs.Items):
		return false
	case name == "EXEC":
		for i := range ours.Items {
			if !c.same(c.queued[i], ours.Items[i], theirs.Items[i]) {
				return false
			}
		}
		return ours.Text == theirs.Text
	case name == "KEYS":
		slices.SortFunc(theirs.Items, func(a, b resp.Reply) int { return strings.Compare(a.Text, b.Text) })
	case unit != 0 && ours.Kind == ':':
		a, b := must(strconv.ParseInt(ours.Text, 10, 64)), must(strconv.ParseInt(theirs.Text, 10, 64))
		if byClock := strings.HasSuffix(name, "TTL") || b < farSeconds*unit; byClock && min(a, b) > 0 {
			return max(a-b, b-a) < expiryGapSeconds*unit/2
		}
	}
	return ours.String() == theirs.String()
}
