package security

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/host"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
	"github.com/caracal-kv/caracal/test/resp"
)

// redisCommands has a use of every command, for when "k" is "7" with an expiry and "new" is missing. Of
// several requests the last is the one that counts.
var redisCommands = map[need][]string{
	nothing: {"QUIT", "RESET"},
	anyToken: {
		"PING", "ECHO x", "SELECT 0", "TIME", "CONFIG GET save", "INFO", "COMMAND COUNT", "CLIENT ID", "HELLO 3", "MULTI", "MULTI; DISCARD", "UNWATCH",
	},
	read: {
		"GET k", "MGET k z", "STRLEN k", "GETRANGE k 0 1", "SUBSTR k 0 1", "EXISTS k", "TOUCH k", "TYPE k", "TTL k", "PTTL k", "EXPIRETIME k", "PEXPIRETIME k",
		"SCAN 0", "SCAN 0 TYPE list", "KEYS *", "DBSIZE", "WATCH k", "MULTI; GET k; GET z; EXEC",
	},
	write: {
		"SET k 1", "SETNX new 1", "SETEX k 99 1", "PSETEX k 99000 1", "GETSET k 1", "GETDEL k", "GETEX k PERSIST", "MSET k 1 z 1", "MSETNX new 1", "APPEND k 1", "SETRANGE k 0 1",
		"INCR k", "DECR k", "INCRBY k 2", "DECRBY k 2", "INCRBYFLOAT k 2", "DEL k", "UNLINK k z", "RENAME k z", "RENAMENX k new", "COPY k new",
		"EXPIRE k 99", "PEXPIRE k 99000 XX", "EXPIREAT k 1", "PEXPIREAT k 6000000000000", "PERSIST k", "FLUSHDB", "FLUSHALL",
		"MULTI; SET k 1; SET z 1; EXEC", "GET k; SET k 1",
	},
}

func (r *rig) redis(h *host.Host) *resp.Conn {
	return resp.Over(r.T, must(tls.Dial("tcp", h.RedisAddress(), r.trust())))
}

// holder is someone with a connection for each use of a command.
type holder struct {
	name    string
	has     need
	connect func() *resp.Conn
}

func TestEveryRedisCommandChecksItsToken(t *testing.T) {
	r := newRig(t, 2)
	h := r.hosts[1] // it holds one of the partitions, and forwards for the other
	with := func(secret, answer string) func() *resp.Conn {
		return func() *resp.Conn {
			c := r.redis(h)
			c.Script("AUTH " + secret + " => " + answer)
			return c
		}
	}
	owner := with(r.token("admin", kv.Rights{Admin: true}), "+OK")()
	uses := slices.Concat(redisCommands[nothing], redisCommands[anyToken], redisCommands[read], redisCommands[write])
	checkAllAreUsed(t, owner, append(uses, "AUTH"))

	revoked := r.token("revoked", kv.Rights{Admin: true})
	var opened []*resp.Conn
	for range uses {
		opened = append(opened, with(revoked, "+OK")())
	}
	r.want(r.admin.RevokeToken(r.ctx(), "revoked"), nil)
	process.Eventually(t, func() error { return wantStatus(r, h, revoked, "GET /v1/status", http.StatusUnauthorized) })

	for _, who := range []holder{
		{"no token", nothing, func() *resp.Conn { return r.redis(h) }},
		{"a wrong token", nothing, with("caracal_wrong", "-WRONGPASS ...")},
		{"a revoked token", nothing, with(revoked, "-WRONGPASS ...")},
		{"a token revoked since AUTH", nothing, func() (c *resp.Conn) { c, opened = opened[0], opened[1:]; return c }},
		{"another schema's token", anyToken, with(r.token("other", kv.Rights{Write: []string{"theirs"}}), "+OK")},
		{"a reader's token", read, with(r.token("reader", kv.Rights{Read: []string{"ours"}}), "+OK")},
		{"a writer's token", write, with(r.token("writer", kv.Rights{Write: []string{"ours"}}), "+OK")},
	} {
		for needed, uses := range redisCommands {
			for _, use := range uses {
				if err := who.try(owner, use, needed); err != nil {
					t.Errorf("%s with %s: %v", use, who.name, err)
				}
			}
		}
	}
}

func checkAllAreUsed(t *testing.T, c *resp.Conn, uses []string) {
	var names []string
	for _, use := range uses {
		requests := requestsOf(use)
		names = append(names, strings.ToLower(requests[len(requests)-1][0]))
	}
	slices.Sort(names)
	if served := c.Do("COMMAND", "LIST").Texts(); !slices.Equal(slices.Compact(names), served) {
		t.Fatalf("the test walks %q, and the gateway has %q", names, served)
	}
}

func requestsOf(use string) (requests [][]string) {
	for request := range strings.SplitSeq(use, ";") {
		requests = append(requests, strings.Fields(request))
	}
	return requests
}

// try checks the reply, and that the keys change just if a write is allowed.
func (who holder) try(owner *resp.Conn, use string, needed need) error {
	const untouched = `[*3["7" $-1 $-1] :5000000000]`
	state := func() string { return fmt.Sprint(owner.Pipeline(requestsOf("MGET k new z; EXPIRETIME k")...)) }
	if state() != untouched {
		owner.Script("DEL new z => :...", "SET k 7 EXAT 5000000000 => +OK")
	}
	c := who.connect()
	defer func() { _ = c.Close() }()
	replies := c.Pipeline(requestsOf(use)...)
	last, allowed, refusal := replies[len(replies)-1], who.has >= needed, "-NOPERM ..."
	if who.has == nothing {
		refusal = "-NOAUTH ..."
	}
	if allowed && last.Kind == '-' || !allowed && !last.Is(refusal) {
		return fmt.Errorf("the replies are %v", replies)
	}
	if now := state(); (now != untouched) != (allowed && needed == write) {
		return fmt.Errorf("the keys are %s", now)
	}
	return nil
}

func TestARedisConnectionKeepsToItsToken(t *testing.T) {
	r := newRig(t, 1)
	h, writer := r.hosts[0], r.token("writer", kv.Rights{Write: []string{"ours"}})
	c := r.redis(h)
	c.Script(
		"HELLO 3 AUTH default caracal_wrong => -WRONGPASS ...", "NOSUCH => -NOAUTH ...", "HELLO 3 AUTH default "+writer+" => %7...", "SET k 1 => +OK",
		"RESET => +RESET", "GET k => -NOAUTH ...", "AUTH anyone "+writer+" => +OK", "MULTI => +OK", "SET k 2 => +QUEUED",
	)
	r.want(r.admin.RevokeToken(r.ctx(), "writer"), nil)
	process.Eventually(t, func() error { return wantStatus(r, h, writer, "GET /v1/status", http.StatusUnauthorized) })
	auth := "AUTH " + r.token("next", kv.Rights{Write: []string{"ours"}}) + " => +OK"
	c.Script("EXEC => -NOAUTH ...", auth, `GET k => "1"`)
	r.redis(h).Script("WATCH k => -NOAUTH ...", auth, "MULTI => +OK", "SET k 2 => +QUEUED", "EXEC => -EXECABORT ...")

	stranger := r.redis(h)
	stranger.Send("*2\r\n$4\r\nAUTH\r\n$1000000\r\n")
	if got := stranger.Rest(); !strings.HasPrefix(got, "-ERR Protocol error: the request is too large") {
		t.Errorf("a large request without a token gets %q", got)
	}

	plain := resp.Dial(t, h.RedisAddress())
	plain.Send("AUTH " + r.token("plain", kv.Rights{Admin: true}) + "\r\nSET k 3\r\n")
	if got, _ := io.ReadAll(plain); strings.Contains(string(got), "+OK") { // it may end with a reset
		t.Errorf("without TLS the answer is %q", got)
	}
	if record := must(r.admin.Schema("ours").Get(r.ctx(), []byte("k"))); string(record.Value) != "1" {
		t.Errorf("the value is %q", record.Value)
	}
}

func TestWithoutCertificatesNoPageReachesRedis(t *testing.T) {
	h := startHost(t, host.Config{})
	<-h.Joined()
	body := "\r\nSET k inline\r\n" + resp.Encode([]string{"SET", "k", "array"})
	requests := []string{"\x16\x03\x01\x02\x00\x01" + body} // as https:// begins
	for _, method := range []string{http.MethodPost, http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodPut, "SET"} {
		for _, path := range []string{"/", "/k?a%20b", "/'", "/" + strings.Repeat("k", 100<<10)} {
			var sent strings.Builder
			request := must(http.NewRequest(method, "http://"+h.RedisAddress()+path, strings.NewReader(body)))
			if err := request.Write(&sent); err != nil {
				t.Fatal(err)
			}
			requests = append(requests, sent.String())
		}
	}
	for _, request := range requests {
		c := resp.Dial(t, h.RedisAddress())
		c.Send(request + "QUIT\r\n")
		if got := c.Rest(); got != "" && !strings.HasPrefix(got, "-ERR Protocol error") || strings.Count(got, "\n") > 1 {
			t.Errorf("%.40q gets %q", request, got)
		}
	}
	c := resp.Dial(t, h.RedisAddress())
	c.Script("DBSIZE => :0")
	c.Send(body + "QUIT\r\n")
	if got := c.Rest(); got != "+OK\r\n+OK\r\n+OK\r\n" {
		t.Errorf("the body alone gets %q", got)
	}
}
