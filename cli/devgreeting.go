package cli

import (
	"cmp"
	"os"
	"regexp"
	"strings"

	"github.com/caracal-kv/caracal/host"
)

// greet prints the cluster's addresses and three commands to try.
func (d *dev) greet() error {
	rows := [][]string{
		{"Caracal is running, with its data in " + escapeMessage(d.data) + ". Ctrl-C stops it."},
		{},
		{"", "HOST", "ADDRESS", "HTTP"},
	}
	if d.redis != "" {
		rows[2] = append(rows[2], "REDIS")
	}
	var first, console string
	for _, h := range d.hosts {
		if h.Err() == nil {
			row := []string{"", h.name, h.Address(), "http://" + h.HTTPAddress()}
			if d.redis != "" {
				row = append(row, h.RedisAddress())
			}
			rows = append(rows, row)
			first = cmp.Or(first, h.Address())
			console = cmp.Or(console, "http://"+h.HTTPAddress())
		}
	}
	rows = append(rows, nil, []string{"Open " + console + " for the console, or try these in another terminal:"}, nil)

	var addr string
	if first != host.DefaultListen || os.Getenv("CARACAL_ADDR") != "" {
		addr = " --addr " + shellWord(first)
	}
	for _, command := range []string{"put greeting hello", "get greeting", "status"} {
		rows = append(rows, []string{"", invocation(os.Args[0]) + " " + command + addr})
	}
	if err := d.table(rows); err != nil {
		return err
	}
	return d.flush()
}

// goRun matches where `go run` keeps a program: in its work directory, or in
// the build cache.
var goRun = regexp.MustCompile(`[/\\](go-build[0-9]+[/\\]b[0-9]+[/\\]exe|[0-9a-f]{64}-d)[/\\][^/\\]+$`)

// invocation returns what the user typed to start this program.
func invocation(program string) string {
	if goRun.MatchString(program) {
		return "go run ./cmd/caracal"
	}
	return shellWord(program)
}

var plainWord = regexp.MustCompile(`^[A-Za-z0-9_./:@+-]+$`)

func shellWord(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
