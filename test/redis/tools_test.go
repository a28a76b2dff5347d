package redis

import (
	"flag"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/test/process"
	"github.com/caracal-kv/caracal/test/resp"
)

var tools = flag.Bool("redis.tools", false, "run the tests that need Debian's redis-server, redis-tools and python3-redis")

func needTools(t *testing.T) {
	if !*tools {
		t.Skip("it needs -redis.tools")
	}
}

// tool runs one of Redis's programs against the first host.
func (r *rig) tool(stdin, program string, args ...string) process.Result {
	r.Helper()
	_, port, _ := net.SplitHostPort(r.hosts[0].RedisAddress())
	cmd := exec.Command(program, append([]string{"-p", port}, args...)...)
	cmd.Stdin = strings.NewReader(stdin)
	return process.RunCommand(r.T, cmd)
}

func TestRedisCLI(t *testing.T) {
	needTools(t)
	r := newRig(t)
	for _, test := range []struct{ args, stdin, want string }{
		{"set a 1 ex 100", "", "OK\n"},
		{"-x set q", "two words", "OK\n"},
		{"mget a h q", "", "1\n\ntwo words\n"},
		{"-3 --no-raw mget a h", "", "1) \"1\"\n2) (nil)\n"},
		{"", "multi\nincr a\nrename q h\nexec\n", "OK\nQUEUED\nQUEUED\n2\nOK\n"},
		{"--scan", "", "a\nh\n"},
		{"--pipe", strings.Repeat(resp.Encode([]string{"INCR", "n"}), 5000), "errors: 0, replies: 5000\n"},
		{"get n", "", "5000\n"},
		{"lpush a 1", "", "ERR unknown command 'lpush', with args beginning with: 'a' '1' \n\n"},
	} {
		if result := r.tool(test.stdin, "redis-cli", strings.Fields(test.args)...); !strings.HasSuffix(result.OK(t), test.want) || result.Stderr != "" {
			t.Errorf("redis-cli %s gives %+v, want %q", test.args, result, test.want)
		}
	}
}

func TestRedisBenchmark(t *testing.T) {
	needTools(t)
	r := newRig(t)
	for _, more := range []string{"", "-P 16", "-3"} {
		result := r.tool("", "redis-benchmark", strings.Fields("-t ping,set,get,incr,mset -n 800 -q "+more)...)
		if strings.Count(result.OK(t), "requests per second") != 6 || result.Stderr != "" {
			t.Errorf("with %q it gives %+v", more, result)
		}
		if more == "" {
			r.raw(1).Script(`GET counter:__rand_int__ => "800"`)
		}
	}
}

func TestPython(t *testing.T) {
	needTools(t)
	r := newRig(t)
	_, port, _ := net.SplitHostPort(r.hosts[0].RedisAddress())
	process.RunCommand(t, exec.Command("/usr/bin/python3", must(filepath.Abs("testdata/client.py")), port)).OK(t)
	r.raw(1).Script(`GET from-python => "done"`)
}
