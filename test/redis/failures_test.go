package redis

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/sim"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
	"github.com/caracal-kv/caracal/test/resp"
)

// These tests run on the fake network and clock.

// goRedisPatience is how long go-redis waits for a reply before it sends the command again.
const goRedisPatience = 5 * time.Second

type simulated struct {
	*cluster.Cluster
	schema *client.Schema
	app    *sim.Node
}

func simulate(t *testing.T, seed uint64, replicas int, test func(simulated)) {
	cluster.Run(t, seed, func(c *cluster.Cluster) {
		for i := range 3 {
			m := c.Add()
			if m.Config.Redis, m.Config.RedisSchema = m.Name+":6379", schemaName; i == 0 {
				m.Config.Bootstrap, m.Config.Join = 3, nil
			}
			m.Start()
		}
		c.WaitHealthy()
		admin := c.Client()
		c.Must(admin.PauseBalancer(c.Context()))
		schema := c.Create(admin, kv.SchemaSpec{Name: schemaName, Replicas: replicas, SplitAt: spread.SplitAt})
		c.WaitSettled(schema)
		test(simulated{c, schema, c.Network.Node("app")})
	})
}

func (s simulated) dial(m *cluster.Machine) *resp.Conn {
	return resp.Over(s.T, must(s.app.Dial(s.Context(), m.Config.Redis)))
}

func (s simulated) otherThan(m *cluster.Machine) *cluster.Machine {
	return s.Machines[(slices.Index(s.Machines, m)+1)%len(s.Machines)]
}

func TestAWriteWhoseAnswerIsLostIsNeitherDoneNorFailed(t *testing.T) {
	simulate(t, 1, 1, func(s simulated) {
		owner := s.Leader(s.schema, "a")
		gateway := s.otherThan(owner)
		c := s.dial(gateway)
		c.Script("INCR a => :1")
		s.Network.Cut(owner.Name, gateway.Name)
		start := time.Now()
		c.Script(slices.Concat(
			[]string{"INCR a => -OUTCOMEUNKNOWN ...", "GET a => -UNAVAILABLE ...", "PING => +PONG", "CLIENT GETNAME => $-1"},
			slices.Repeat([]string{"SET b " + strings.Repeat("v", 1000) + " => -UNAVAILABLE not applied..."}, 100),
		)...)
		if took := time.Since(start); took >= goRedisPatience {
			s.T.Errorf("the pipeline took %v", took)
		}
		s.Network.Heal()
		s.WaitHealthy()
		c.Script(`GET a => "2"`, "EXISTS b => :0")
	})
}

func TestAPrefixReadsOnlyItsRange(t *testing.T) {
	simulate(t, 1, 1, func(s simulated) {
		alive, dead := s.Leader(s.schema, "h"), s.Leader(s.schema, "a")
		if alive == dead {
			s.T.Fatal("one host has both partitions")
		}
		c := s.dial(alive)
		c.Script("MSET a 1 h1 1 h2 1 i 1 q 1 => +OK")
		s.dial(dead).Script("EXISTS a h1 h2 i q => :5") // once it has answered, the transaction holds no lock
		dead.Kill()
		c.Script(`SCAN 0 MATCH h* => *2["0" *2["h1" "h2"]]`, `KEYS h[2-9] => *1["h2"]`)
		c.Script("SCAN 0 MATCH *h* => -UNAVAILABLE not applied...")
	})
}

func TestIncrementsCannotStarveAnExpiry(t *testing.T) {
	const fewRoundTrips = 100 * time.Millisecond
	simulate(t, 1, 3, func(s simulated) {
		s.Network.SetLatency(time.Millisecond, 2*time.Millisecond)
		must(s.schema.Incr(s.Context(), []byte("a"), 1))
		ctx, stop := context.WithCancel(s.Context())
		var counting sync.WaitGroup
		for range 8 {
			counting.Go(func() {
				for ctx.Err() == nil {
					_, _ = s.schema.Incr(ctx, []byte("a"), 1) // it is only load
				}
			})
		}
		c := s.dial(s.otherThan(s.Leader(s.schema, "a")))
		for range 10 {
			for _, script := range [][]string{{"INCR a => :...", "EXPIRE a 100 => :1"}, {"EXPIRE a 5 NX => :0"}} {
				start := time.Now()
				if c.Script(script...); time.Since(start) > fewRoundTrips {
					s.T.Errorf("%q took %v", script, time.Since(start))
				}
			}
		}
		stop()
		counting.Wait()
		c.Script("TTL a => :100")
		time.Sleep(101 * time.Second)
		c.Script("GET a => $-1")
	})
}

func TestAKeyThatExpiresEndsAWatch(t *testing.T) {
	simulate(t, 1, 1, func(s simulated) {
		c := s.dial(s.Machines[0])
		c.Script("SET a 1 EX 10 => +OK", "WATCH a => +OK")
		time.Sleep(11 * time.Second)
		c.Script("MULTI => +OK", "SET q 1 => +QUEUED", "EXEC => *-1")
	})
}

func TestHalfARequestTimesOutAndAnIdleConnectionDoesNot(t *testing.T) {
	simulate(t, 1, 1, func(s simulated) {
		idle, half := s.dial(s.Machines[0]), s.dial(s.Machines[0])
		idle.Script("PING => +PONG")
		half.Send("INCR a\r\n*2\r\n$4\r\nINCR\r\n$1\r\na")
		if got := half.Rest(); got != ":1\r\n" {
			s.T.Errorf("the replies are %q", got)
		}
		time.Sleep(10 * time.Second)
		idle.Script(`GET a => "1"`)
	})
}

func TestAStoppingHostAnswersWhatItHasApplied(t *testing.T) {
	simulate(t, 1, 3, func(s simulated) {
		s.Network.SetLatency(5*time.Millisecond, 10*time.Millisecond)
		gateway := s.otherThan(s.Leader(s.schema, "a"))
		c := s.dial(gateway)
		c.Send(strings.Repeat("INCR a\r\nCLIENT ID\r\n", 60)) // which makes a batch of each increment
		c.Receive()
		gateway.Stop()
		answered := 1 + strings.Count(c.Rest(), "\r\n")/2
		s.dial(s.otherThan(gateway)).Script(fmt.Sprintf(`GET a => "%d"`, answered))
		if answered != 60 {
			s.T.Errorf("%d of 60 increments were answered", answered)
		}
	})
}

// Each pipeline appends marks that nothing else does, so the values show what has been applied, and how often.
func TestRepliesAreTrueThroughFaults(t *testing.T) {
	seen := map[string]int{}
	cluster.Seeds(t, 2, func(t *testing.T, seed uint64) {
		simulate(t, seed, 3, func(s simulated) {
			s.Network.SetLatency(time.Millisecond, 3*time.Millisecond)
			ctx, stop := context.WithCancel(context.Background())
			var running sync.WaitGroup
			running.Go(func() { s.Rearrange(ctx, s.schema, rand.New(rand.NewPCG(seed, 2)), 3, "c", "h", "q") })
			outcomes := make([][]outcome, 3)
			for writer := range outcomes {
				c := s.dial(s.Machines[0])
				running.Go(func() { outcomes[writer] = appendMarks(ctx, c, writer) })
			}
			random := rand.New(rand.NewPCG(seed, 3))
			for range 3 {
				time.Sleep(time.Second)
				victim := s.Machines[1+random.IntN(2)]
				victim.Kill()
				time.Sleep(time.Second)
				for _, m := range s.Machines[1:] {
					s.Network.Cut(m.Name, s.Machines[0].Name)
				}
				victim.Start()
				time.Sleep(9 * time.Second)
				s.Network.Heal()
			}
			stop()
			running.Wait()
			s.WaitTidy()
			values := s.dial(s.Machines[1]).Do("MGET", "a", "q").Texts()
			for _, o := range slices.Concat(outcomes...) {
				code, _, _ := strings.Cut(o.reply.Text, " ")
				first, second := strings.Count(values[0], o.mark), strings.Count(values[1], o.mark)
				if o.reply.Kind != '-' {
					code = "done"
				}
				allowed := map[string][]int{"done": {1}, "UNAVAILABLE": {0}, "OUTCOMEUNKNOWN": {0, 1}}[code]
				if seen[code]++; !slices.Contains(allowed, first) || o.atomic && first != second {
					t.Errorf("%s got %v, and is applied %d and %d times", o.mark, o.reply, first, second)
				}
			}
		})
	})
	if seen["done"] == 0 || seen["UNAVAILABLE"] == 0 || seen["OUTCOMEUNKNOWN"] == 0 {
		t.Errorf("not every outcome has come: %v", seen)
	}
}

type outcome struct {
	mark string
	// reply is that of the append to "a". With atomic it stands for that to "q" too.
	reply  resp.Reply
	atomic bool
}

func appendMarks(ctx context.Context, c *resp.Conn, writer int) (outcomes []outcome) {
	for round := 0; ctx.Err() == nil; round++ {
		o := outcome{mark: fmt.Sprintf("<%d.%d>", writer, round), atomic: round%3 == 0}
		first, second := []string{"APPEND", "a", o.mark}, []string{"APPEND", "q", o.mark}
		switch round % 3 {
		case 0:
			o.reply = c.Pipeline([]string{"MULTI"}, first, second, []string{"EXEC"})[3]
		case 1:
			o.reply = c.Pipeline(second, first)[1]
		default:
			o.reply = c.Do(first...)
		}
		outcomes = append(outcomes, o)
		time.Sleep(50 * time.Millisecond)
	}
	return outcomes
}
