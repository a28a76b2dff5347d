package redisapi

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// redisVersion is that whose commands the gateway follows. Clients choose what to send by it.
const redisVersion = "7.0.0"

// settings has what tools ask for when they connect, with the values nearest to the truth.
var settings = []struct{ name, value string }{
	{"appendonly", "yes"}, {"databases", "1"}, {"maxmemory", "0"}, {"maxmemory-policy", "noeviction"}, {"save", ""}, {"timeout", "0"},
}

func ping(args arguments) step {
	switch len(args) {
	case 1:
		return constant(status("PONG"))
	case 2:
		return echo(args)
	default:
		return constant(wrongCount("ping"))
	}
}

func echo(args arguments) step { return constant(bulk(args[1])) }

func selectDatabase(args arguments) step { return constant(checkDatabase(args[1])) }

func checkDatabase(arg []byte) reply {
	switch index, ok := parseInteger(arg); {
	case !ok:
		return errNotInteger
	case index != 0:
		return errNoDatabase
	default:
		return okay
	}
}

func tellTime(arguments) step {
	now := time.Now()
	return constant(array(text(strconv.FormatInt(now.Unix(), 10)), text(strconv.Itoa(now.Nanosecond()/1000))))
}

func config(args arguments) step {
	if args.word(1) != "get" || len(args) < 3 {
		return constant(unknownSubcommand(args))
	}
	var items []reply
	for _, s := range settings {
		for i := 2; i < len(args); i++ {
			if glob(args.word(i)).matches([]byte(s.name)) {
				items = append(items, text(s.name), text(s.value))
				break
			}
		}
	}
	return constant(mapping(items...))
}

// command has no DOCS: on an error redis-cli uses its own, and on an empty answer it would have none.
func (c *conn) command(args arguments) reply {
	switch names := c.server.names; {
	case len(args) == 2 && args.word(1) == "count":
		return integer(int64(len(names)))
	case len(args) == 2 && args.word(1) == "list":
		items := make([]reply, len(names))
		for i, name := range names {
			items[i] = text(name)
		}
		return array(items...)
	case len(args) == 1:
		return errorf("'command' needs a subcommand: COUNT or LIST")
	default:
		return unknownSubcommand(args)
	}
}

func (c *conn) info(args arguments) reply {
	sections := []struct {
		name  string
		lines []string
	}{
		{"Server", []string{"redis_version:" + redisVersion, "redis_mode:standalone", "server_name:caracal"}},
		{"Clients", []string{fmt.Sprint("connected_clients:", c.server.open.Load()), fmt.Sprint("maxclients:", c.server.backend.MaxClients)}},
		{"Memory", []string{"maxmemory:0", "maxmemory_policy:noeviction"}},
		{"Persistence", []string{"loading:0"}},
		{"Replication", []string{"role:master", "connected_slaves:0"}},
		{"Cluster", []string{"cluster_enabled:0"}},
	}
	var wanted, parts []string
	for i := 1; i < len(args); i++ {
		wanted = append(wanted, args.word(i))
	}
	all := len(wanted) == 0 || slices.Contains(wanted, "all") || slices.Contains(wanted, "default") || slices.Contains(wanted, "everything")
	for _, section := range sections {
		if all || slices.Contains(wanted, strings.ToLower(section.name)) {
			parts = append(parts, "# "+section.name+"\r\n"+strings.Join(section.lines, "\r\n")+"\r\n")
		}
	}
	return text(strings.Join(parts, "\r\n"))
}
