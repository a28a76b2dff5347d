package cluster_test

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/cluster"
)

var (
	abd      = kv.Rules{Replication: kv.ABD}
	chain    = kv.Rules{Replication: kv.Chain}
	async    = kv.Rules{Replication: kv.Async}
	loose    = kv.Rules{Replication: kv.Async, ReadQuorum: 1, WriteQuorum: 1}
	siblings = kv.Rules{Replication: kv.Async, Conflicts: kv.KeepSiblings}
)

func eachProtocol(t *testing.T, hosts int, test func(*cluster.Cluster, *client.Client, *client.Schema)) {
	for name, rules := range map[string]kv.Rules{"abd": abd, "chain": chain, "async": async, "siblings": siblings} {
		t.Run(name, func(t *testing.T) { byHand(t, hosts, kv.SchemaSpec{Name: "s", Rules: rules}, test) })
	}
}

// boundTo returns the schema through a client that knows one host.
func boundTo(c *cluster.Cluster, m *cluster.Machine) *client.Schema {
	return c.ClientOn(fmt.Sprint("to-", m.Name, len(c.ClientNames())), []*cluster.Machine{m}, client.Thin()).Schema("s")
}

func cutOff(c *cluster.Cluster, m *cluster.Machine) {
	for _, other := range c.Machines {
		if other != m {
			c.Network.Cut(m.Name, other.Name)
			c.Network.Cut(other.Name, m.Name)
		}
	}
	time.Sleep(3 * time.Second)
}

func TestEveryProtocolScansExpiresAndDeletesRanges(t *testing.T) {
	eachProtocol(t, 3, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		pairs := fill(c, s, "k", 300, 10<<10)
		c.Must(s.Split(c.Context(), pairs[200].Key))
		wantPairs(c, s, kv.Range{}, pairs)
		if last := scan(c, s, kv.Range{}, client.Reverse(), client.Limit(150), client.KeysOnly()); len(last) != 150 || string(last[149].Key) != "k000150" {
			c.T.Fatalf("a reverse scan gives %d records", len(last))
		}
		c.Must(s.DeleteRange(c.Context(), kv.Range{Start: pairs[5].Key, End: pairs[290].Key}))
		wantPairs(c, s, kv.Range{}, slices.Concat(pairs[:5], pairs[290:]))

		put(c, s, "empty", "", client.TTL(time.Minute))
		if wantValue(c, s, "empty", "").Expires.IsZero() {
			c.T.Error("the record has no expiry")
		}
		time.Sleep(time.Minute + time.Second)
		wantMissing(c, s, "empty")
		_, err := s.Put(c.Context(), []byte("k"), nil, client.IdempotencyKey("once"))
		wantError(c, err, kv.ErrInvalid)
		c.WaitEqual()
	})
}

func TestPlansReachNoClientWithAnyProtocol(t *testing.T) {
	eachProtocol(t, 4, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		c.Network.SetLatency(time.Millisecond, 3*time.Millisecond)
		stop, written := make(chan struct{}), make(chan []kv.Pair)
		ctx := c.Context()
		go func() {
			var pairs []kv.Pair
			for ; !isClosed(stop); pairs = append(pairs, kv.Pair{Key: fmt.Appendf(nil, "k%06d", len(pairs))}) {
				if _, err := s.Put(ctx, fmt.Appendf(nil, "k%06d", len(pairs)), nil); err != nil {
					c.T.Error(err)
					break
				}
			}
			written <- pairs
		}()
		for range 4 {
			c.Must(s.Split(c.Context(), []byte("k")))
			c.Must(s.Move(c.Context(), []byte("k"), locate(c, s, "k").Hosts[0], outsider(c, s, "k")))
			c.Must(s.Merge(c.Context(), []byte("k")))
		}
		close(stop)
		wantPairs(c, s, kv.Range{}, <-written)
	})
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func TestADeleteOutlastsAnAbsentReplicaAndThenFreesItsSpace(t *testing.T) {
	eachProtocol(t, 3, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		fill(c, s, "k", 20, 100)
		c.WaitEqual()
		absent := c.WithID(locate(c, s, "k").Hosts[2])
		absent.Kill()
		c.Must(s.DeleteRange(c.Context(), kv.Range{}))
		for _, m := range c.Machines {
			m.Clock.Step(24 * time.Hour)
		}
		if time.Sleep(time.Minute); c.Logged("removed a tombstone") > 0 {
			c.T.Fatal("tombstones went while a replica had not seen them")
		}
		absent.Start()
		c.Eventually(func() error {
			if removed := c.Logged("removed a tombstone"); removed < 3*20 {
				return fmt.Errorf("%d tombstones have gone", removed)
			}
			return nil
		})
		c.WaitEqual()
		wantPairs(c, boundTo(c, absent), kv.Range{}, nil)
		if bytes := locate(c, s, "k").Bytes; bytes != 0 {
			c.T.Errorf("the partition holds %d bytes", bytes)
		}
		absent.Clock.Step(-48 * time.Hour)
		put(c, boundTo(c, absent), "k000001", "again")
		c.WaitEqual()
		wantValue(c, s, "k000001", "again")
	})
}

func TestEachReplicaCanFail(t *testing.T) {
	eachProtocol(t, 3, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		for place, id := range c.WaitSettled(s)[0].Hosts {
			key := fmt.Sprint(place)
			put(c, s, key, "before")
			c.WithID(id).Kill()
			time.Sleep(time.Millisecond)
			start := time.Now()
			put(c, s, key+"+", "after")
			wantValue(c, s, key, "before")
			if pause, leaderless := time.Since(start), !strings.HasSuffix(c.T.Name(), "chain"); pause > 3*time.Second || leaderless && pause > 50*time.Millisecond {
				c.T.Errorf("without replica %d a put and a get take %v", place, pause)
			}
			c.WithID(id).Start()
			c.WaitSettled(s)
			c.WaitEqual()
		}
	})
}

func TestBothSidesOfACutTakeWritesAndKeepThemAsSiblings(t *testing.T) {
	rules := loose
	rules.Conflicts = kv.KeepSiblings
	byHand(t, 3, kv.SchemaSpec{Name: "s", Rules: rules}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		put(c, s, "cart", "first")
		c.WaitEqual()
		read := wantValue(c, s, "cart", "first")
		left, right := boundTo(c, c.Machines[0]), boundTo(c, c.Machines[1])
		wantValue(c, left, "cart", "first")
		cutOff(c, c.Machines[0])
		put(c, left, "cart", "milk", client.Replacing(read.Context))
		time.Sleep(time.Second)
		put(c, right, "cart", "eggs", client.Replacing(read.Context))
		time.Sleep(time.Second)
		c.Network.Heal()
		c.WaitEqual()
		if read = wantValue(c, left, "cart", "eggs"); len(read.Siblings) != 1 || string(read.Siblings[0].Value) != "milk" || c.Logged("handed hints over") < 2 {
			c.T.Fatalf("the siblings are %q, after %d hand-overs", read.Siblings, c.Logged("handed hints over"))
		}

		answer := fetch(c, http.MethodGet, "cart", "Caracal-Context", "")
		if answer.StatusCode != http.StatusMultipleChoices {
			c.T.Fatalf("HTTP answers %d", answer.StatusCode)
		}
		fetch(c, http.MethodPut, "cart", "Caracal-Context", answer.Header.Get("Caracal-Context"))
		if c.WaitEqual(); len(wantValue(c, right, "cart", "over HTTP").Siblings) != 0 {
			c.T.Error("the merged value has siblings")
		}
	})
}

type answer struct {
	StatusCode int
	Header     http.Header
}

func fetch(c *cluster.Cluster, method, key, header, value string) answer {
	c.T.Helper()
	m := c.Machines[0]
	request, err := http.NewRequestWithContext(c.Context(), method, "http://"+m.Config.HTTP+"/v1/kv/s/"+key, strings.NewReader(map[string]string{http.MethodPut: "over HTTP"}[method]))
	c.Must(err)
	if value != "" {
		request.Header.Set(header, value)
	}
	response, err := m.HTTP(request)
	c.Must(err)
	c.Must(response.Body.Close())
	return answer{response.StatusCode, response.Header}
}

func TestAReplicaLeftOutOfAChainServesNoSessionThatIsAheadOfIt(t *testing.T) {
	byHand(t, 3, kv.SchemaSpec{Name: "s", Rules: chain}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		stale, session := boundTo(c, c.Machines[0]), new(client.Session)
		put(c, s.In(session), "k", "old")
		wantValue(c, stale.In(session), "k", "old")
		first := fetch(c, http.MethodGet, "k", "Caracal-Session", "new").Header.Get("Caracal-Session")
		cutOff(c, c.Machines[0])
		put(c, s.In(session), "k", "new")
		_, err := stale.In(session).Get(c.Within(5*time.Second), []byte("k"))
		wantError(c, err, kv.ErrUnavailable)
		for token, want := range map[string]int{first: http.StatusOK, session.Token(): http.StatusServiceUnavailable, "?": http.StatusBadRequest} {
			if got := fetch(c, http.MethodGet, "k", "Caracal-Session", token).StatusCode; got != want {
				c.T.Errorf("with session %q HTTP answers %d, want %d", token, got, want)
			}
		}
		c.Network.Heal()
		wantValue(c, stale.In(session), "k", "new")
	})
}

func TestAChainSpreadsTheReadsOfOneKeyEvenly(t *testing.T) {
	byHand(t, 3, kv.SchemaSpec{Name: "s", Rules: chain}, func(c *cluster.Cluster, _ *client.Client, _ *client.Schema) {
		const reads = 3000
		s := c.ClientOn("reader", c.Machines).Schema("s").In(new(client.Session))
		put(c, s, "hot", "v")
		before := map[string]int64{}
		for _, m := range c.Machines {
			before[m.Name] = c.Network.Sent(m.Name, "reader")
		}
		value := strings.Repeat("v", 1000)
		put(c, s, "hot", value)
		ctx := client.WithTrace(c.Context(), &client.Trace{Answered: func(hops int) {
			if hops != 1 {
				c.T.Errorf("a read took %d hops", hops)
			}
		}})
		for range reads {
			_, err := s.Get(ctx, []byte("hot"))
			c.Must(err)
		}
		for _, m := range c.Machines {
			if served := (c.Network.Sent(m.Name, "reader") - before[m.Name]) / 1040; served < reads/3*85/100 || served > reads/3*115/100 {
				c.T.Errorf("%s served %d of %d reads", m.Name, served, reads)
			}
		}
	})
}

func TestAntiEntropySendsTheDifferenceAndNotTheData(t *testing.T) {
	byHand(t, 3, kv.SchemaSpec{Name: "s", Rules: loose}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		fill(c, s, "k", 8000, 1000)
		time.Sleep(5 * time.Second)
		hosts := c.WaitSettled(s)[0].Hosts
		leader, behind := c.WithID(hosts[0]), c.WithID(hosts[2])
		behind.Kill()
		for _, key := range []string{"k000007", "k004000", "k007777"} {
			put(c, s, key, "changed")
		}
		time.Sleep(time.Second)
		leader.Kill() // and its hints with it
		leader.Start()
		c.WaitSettled(s)
		traffic := func() (bytes int64) {
			for _, m := range c.Machines {
				bytes += c.Network.Sent(m.Name, behind.Name) + c.Network.Sent(behind.Name, m.Name)
			}
			return bytes
		}
		before := traffic()
		behind.Start()
		time.Sleep(6 * time.Second)
		if bytes := traffic() - before; bytes > 80_000 {
			c.T.Errorf("3 changes among 8 MB took %d bytes", bytes)
		}
		reader := boundTo(c, behind)
		wantValue(c, reader, "k000007", "changed")
		wantValue(c, reader, "k007777", "changed")
	})
}

// The half that a merge absorbs takes with it its hints, and its place in the queue for repair.
func TestAMergeDoesNotForgetThatAReplicaIsBehind(t *testing.T) {
	for _, rules := range []kv.Rules{loose, {Replication: kv.ABD}} {
		t.Run(string(rules.Replication), func(t *testing.T) {
			spec := kv.SchemaSpec{Name: "s", Rules: rules, SplitAt: [][]byte{[]byte("b")}}
			byHand(t, 3, spec, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
				// After the first merge the halves have the same hosts, and the next is quick.
				c.Must(s.Merge(c.Context(), []byte("b")))
				c.Must(s.Split(c.Context(), []byte("b")))
				time.Sleep(10 * time.Second)
				c.Meddle(30)
				for i := range 10 {
					put(c, s, fmt.Sprint("k", i), "v")
				}
				c.Meddle(0)
				c.Must(s.Merge(c.Context(), []byte("b")))
				c.WaitEqual()
			})
		})
	}
}

func TestAForgedSessionOrContextHarmsNoOtherClient(t *testing.T) {
	byHand(t, 1, kv.SchemaSpec{Name: "s", Rules: chain}, func(c *cluster.Cluster, admin *client.Client, s *client.Schema) {
		forged, err := client.ResumeSession(base64.RawURLEncoding.EncodeToString(binary.AppendUvarint([]byte{1}, 1<<62)))
		c.Must(err)
		_, err = s.In(forged).Get(c.Within(time.Second), []byte("k"))
		wantError(c, err, kv.ErrUnavailable)

		carts := c.Create(admin, kv.SchemaSpec{Name: "carts", Rules: siblings})
		_, err = carts.Put(c.Within(time.Second), []byte("k"), nil, client.Replacing(binary.AppendUvarint([]byte{1, 1, 9}, 1<<62)))
		wantError(c, err, kv.ErrUnavailable)
		crowd := binary.AppendUvarint([]byte{1}, 128)
		for host := range uint64(128) {
			crowd = append(binary.AppendUvarint(crowd, 100+host), 1)
		}
		put(c, carts, "k", "0", client.Replacing(crowd))
		put(c, carts, "k", "1", client.Replacing(wantValue(c, carts, "k", "0").Context))
		put(c, s, "k", "1")
		put(c, s, "k", "2")
		wantValue(c, s, "k", "2")
	})
}

func TestAClientLeavesAReplicaThatIsCutOffFromTheOthers(t *testing.T) {
	eachProtocol(t, 3, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		first := c.WithID(c.WaitSettled(s)[0].Hosts[0])
		put(c, s, "before", "v")
		cutOff(c, first)
		_, err := s.Put(c.Within(5*time.Second), []byte("k"), []byte("v"))
		c.Must(err)
		wantValue(c, s, "k", "v")
	})
}

// The new leader's log begins at the snapshot that made it, so it has only a snapshot for
// the replica that is behind.
func TestAnImageLeavesAReplicaTheCellsThatOnlyItHas(t *testing.T) {
	byHand(t, 5, kv.SchemaSpec{Name: "s", Rules: loose, Replicas: 4}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		hosts, added := c.WaitSettled(s)[0].Hosts, outsider(c, s, "k")
		behind := c.WithID(hosts[3])
		alone := boundTo(c, behind)
		put(c, alone, "before", "v")
		cutOff(c, behind)
		put(c, alone, "k", "only here")
		behind.Kill()
		c.Network.Heal()
		// The move enters its joint configuration, and waits there for that write.
		wantError(c, s.Move(c.Within(5*time.Second), []byte("k"), hosts[0], added), kv.ErrOutcomeUnknown)
		behind.Start()
		c.WaitTidy()
		c.WaitEqual()
		if wantValue(c, s, "k", "only here"); !strings.Contains(c.Log(), fmt.Sprintf(`msg="a Raft snapshot replaced a replica that was behind" on=%s log=3`, behind.Name)) {
			c.T.Error("no Raft snapshot was sent")
		}
	})
}

func TestAReplicaThatHasMissedASplitIsNotMovedWithTheOtherHalfsCells(t *testing.T) {
	byHand(t, 4, kv.SchemaSpec{Name: "s", Rules: async}, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		hosts, spare := c.WaitSettled(s)[0].Hosts, outsider(c, s, "a")
		c.WithID(hosts[2]).Kill()
		c.Must(s.Split(c.Context(), []byte("m")))
		if err := s.Move(c.Within(30*time.Second), []byte("a"), hosts[2], spare); err == nil {
			c.T.Fatal("the replica was moved")
		}
		c.WithID(hosts[2]).Start()
		c.WaitTidy()
		c.Must(s.Move(c.Context(), []byte("a"), hosts[2], spare))
	})
}

func TestEveryProtocolIsRecoveredFromOneReplica(t *testing.T) {
	eachProtocol(t, 3, func(c *cluster.Cluster, _ *client.Client, s *client.Schema) {
		pairs := fill(c, s, "k", 20, 100)
		c.WaitEqual()
		left := c.WithID(3)
		powerOffAll(c, 1, 2)
		time.Sleep(5 * time.Second)
		recoverCluster(c, c.ClientOn("operator", []*cluster.Machine{left}, client.Thin()))
		wantPairs(c, s, kv.Range{}, pairs)
		// The old client may yet send a write to a lost host, and cannot try every kind again.
		s = boundTo(c, left)
		put(c, s, "k000000", "after")
		wantValue(c, s, "k000000", "after")
	})
}
