package redis

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/kv"
)

func TestConnecting(t *testing.T) {
	c := newRig(t).raw(0)
	c.Script(
		"HELLO 4 => -NOPROTO ...", "GET a => $-1", "CONFIG GET save => *2[\"save\" \"\"]",
		`HELLO 3 AUTH default anything SETNAME ada => %7["server" "redis" "version" "7.0.0" "proto" :3...`,
		"GET a => _", "CONFIG GET save => %1[\"save\" \"\"]", `CLIENT GETNAME => "ada"`, "CLIENT SETINFO lib-name x => +OK",
		"SELECT 0 => +OK", "SELECT 1 => -ERR DB index is out of range", `INFO persistence => "# Persistence\r\nloading:0\r\n"`,
		"CLIENT TRACKING on => -ERR unknown subcommand 'TRACKING' of 'client'...", "CONFIG SET save x => -ERR unknown subcommand 'SET' of 'config'...",
		"HSET a b => -ERR unknown command 'HSET', with args beginning with: 'a' 'b' ",
		"MULTI => +OK", "RESET => +RESET", "GET a => $-1", "CLIENT GETNAME => $-1", "QUIT => +OK",
	)
	if rest := c.Rest(); rest != "" {
		t.Errorf("after QUIT comes %q", rest)
	}
}

func TestWhatWatchNotices(t *testing.T) {
	r := newRig(t)
	const ran, refused = "*1[+OK]", "*-1"
	for _, test := range []struct {
		before, between []string
		exec            string
	}{
		{[]string{"SET a 1 => +OK"}, []string{"SET h 1 => +OK", `GET a => "1"`, "SETNX a 2 => :0", "PERSIST a => :0"}, ran},
		{[]string{"SET a 1 => +OK"}, []string{"SET a 1 => +OK"}, refused},
		{[]string{"SET a 1 => +OK"}, []string{"DEL a => :1"}, refused},
		{[]string{"SET a 1 => +OK"}, []string{"DEL a => :1", "SET a 1 => +OK"}, refused},
		{[]string{"SET a 1 => +OK"}, []string{"EXPIRE a 1000 => :1"}, refused},
		{[]string{"SET a 1 => +OK"}, []string{"FLUSHDB => +OK", "SET a 1 => +OK"}, refused},
		{nil, []string{"SET a 1 => +OK"}, refused},
		{nil, []string{"SET a 1 => +OK", "DEL a => :1"}, ran}, // the one change that it misses, as the docs say
	} {
		c, other := r.raw(0), r.raw(1)
		c.Script(slices.Concat([]string{"FLUSHDB => +OK"}, test.before, []string{"WATCH a => +OK"})...)
		for _, line := range test.between {
			other.Script(line)
		}
		c.Script("WATCH a => +OK", "MULTI => +OK", "SET q 1 => +QUEUED", "EXEC => "+test.exec)
		other.Script("EXISTS q => " + map[string]string{ran: ":1", refused: ":0"}[test.exec])
		if t.Failed() {
			t.Fatalf("that was after %q", test.between)
		}
	}
}

func TestATransactionThatLacksAPartDoesNotRun(t *testing.T) {
	c := newRig(t).raw(0)
	c.Script("MULTI => +OK", "SET a 1 => +QUEUED", "KEYS * => -ERR 'keys' cannot be part of a transaction...", "EXEC => -EXECABORT ...")
	c.Script("MULTI => +OK", "SET a 1 => +QUEUED", "SET q "+strings.Repeat("v", kv.MaxValueBytes+1)+" => -ERR the value is over...", "EXEC => -EXECABORT ...")
	for _, keys := range []string{strings.Repeat("k", kv.MaxKeyBytes+1), strings.Repeat("k ", 3*kv.MaxTxnOps)} {
		c.Script("WATCH "+keys+" => -ERR ...", "MULTI => +OK", "SET a 1 => +QUEUED", "EXEC => -EXECABORT ...")
	}
	c.Script(slices.Concat(
		[]string{"MULTI => +OK"}, slices.Repeat([]string{"INCR a => +QUEUED"}, kv.MaxTxnOps),
		[]string{"INCR a => -ERR a transaction has at most...", "EXEC => -EXECABORT ..."},
	)...)
	c.Script("MULTI => +OK", "SETRANGE a 8000000 x => +QUEUED", "SETRANGE h 8000000 x => +QUEUED", "SETRANGE q 8000000 x => +QUEUED", "EXEC => -ERR a transaction has at most...")
	c.Script("DBSIZE => :0", "MULTI => +OK", "SET a x => +QUEUED", "INCR a => +QUEUED", "INCR q => +QUEUED", "EXEC => *3[+OK -ERR value is not an integer or out of range :1]")
}

func TestOneCommandOverALimitFailsAlone(t *testing.T) {
	c := newRig(t).raw(0)
	c.Script("INCR h => :1", "SET "+strings.Repeat("k", kv.MaxKeyBytes+1)+" v => -ERR the key has 8193 bytes...", "INCR h => :2")
	largest := strings.Repeat("v", kv.MaxValueBytes)
	c.Script("SET a "+largest+" => +OK", "SET q "+largest+"v => -ERR the value is over...", "EXISTS q => :0")
	c.Script("APPEND a v => -ERR string exceeds maximum allowed size...")
	c.Script("APPEND a v => -ERR string exceeds maximum allowed size...", "SETRANGE q 8388608 v => -ERR string exceeds maximum allowed size...")
	if c.Do("GET", "a").Text != largest {
		t.Error("the largest value has changed")
	}
}

// Most clients write a whole pipeline before they read, and this one fills the sockets both ways.
func TestAPipelineMayBeLargerThanTheSockets(t *testing.T) {
	value := strings.Repeat("v", 64<<10)
	for _, reply := range newRig(t).raw(0).Pipeline(slices.Repeat([][]string{{"ECHO", value}}, 512)...) {
		if reply.Text != value {
			t.Fatalf("a reply is %.80v", reply)
		}
	}
}

func TestABrokenRequestEndsTheConnectionAfterTheReplies(t *testing.T) {
	c := newRig(t).raw(0)
	c.Send("INCR a\r\n*1\r\n:1\r\n" + strings.Repeat("INCR a\r\n", 10_000))
	if got := c.Rest(); got != ":1\r\n-ERR Protocol error: expected '$', got ':'\r\n" {
		t.Errorf("the replies are %.200q", got)
	}
}

func TestASchemaRefusesByNameWhatItCannotHonour(t *testing.T) {
	r := newRigWithoutSchema(t)
	c := r.raw(0)
	c.Script("GET a => -ERR ...", "PING => +PONG")
	for _, protocol := range []kv.Replication{kv.ABD, kv.Async, kv.Chain} {
		spec := spread
		spec.Replication = protocol
		r.ok(r.admin.CreateSchema(r.ctx(), spec))
		c.Script("SET a 1 EXAT 5000000000 => +OK", "SET q 2 => +OK", `GET a => "1"`, "EXPIRETIME a => :5000000000", "DEL q => :1", `KEYS * => *1["a"]`)
		for _, request := range []string{
			"INCR a", "APPEND a x", "SETNX a 2", "SET a 2 XX", "SET a 2 KEEPTTL", "GETSET a 2", "GETDEL a", "EXPIRE a 5", "EXPIRE h 5 NX", "PERSIST a",
			"MGET a q", "MSET a 2 q 2", "DEL a q", "RENAME a q", "WATCH a",
		} {
			name, _, _ := strings.Cut(strings.ToLower(request), " ")
			refusal := " => -ERR '" + name + "' is refused: " + string(protocol) + " replication cannot honour..."
			c.Script(request + refusal)
			c.Script(`GET a => "1"`, request+refusal, "UNWATCH => +OK")
		}
		c.Script("MULTI => +OK", "SET a 2 => +QUEUED", "SET q 2 => +QUEUED", "EXEC => -ERR 'exec' is refused...", `GET a => "1"`, "FLUSHDB => +OK", "DBSIZE => :0")
		r.ok(r.admin.DropSchema(r.ctx(), schemaName))
	}
}

func TestASchemaWithSiblingsIsRefused(t *testing.T) {
	r := newRigWithoutSchema(t)
	r.ok(r.admin.CreateSchema(r.ctx(), kv.SchemaSpec{Name: schemaName, Replicas: 1, Rules: kv.Rules{Replication: kv.Async, Conflicts: kv.KeepSiblings}}))
	r.raw(1).Script(`SET a 1 => -ERR 'set' is refused: schema "cache" keeps siblings...`, `GET a => -ERR 'get' is refused: schema "cache" keeps siblings...`)
}

func TestTheDocsListEveryCommand(t *testing.T) {
	_, section, _ := strings.Cut(string(must(os.ReadFile("../../docs/redis.md"))), "\n## Commands\n")
	var documented []string
	for _, row := range regexp.MustCompile(`(?m)^\|.*`).FindAllString(strings.Split(section, "\n## ")[0], -1) {
		for _, name := range regexp.MustCompile("`([A-Z]+)").FindAllStringSubmatch(row, -1) {
			documented = append(documented, strings.ToLower(name[1]))
		}
	}
	slices.Sort(documented)
	if served := newRig(t).raw(0).Do("COMMAND", "LIST").Texts(); !slices.Equal(slices.Compact(documented), served) {
		t.Errorf("the docs have %q, and the gateway %q", documented, served)
	}
}
