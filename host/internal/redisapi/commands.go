package redisapi

// command says how to take a request of one name.
type command struct {
	// least and most bound the arguments, with the name. A most of zero is no bound.
	least, most int
	// A command has parse if it can be part of a batch or a MULTI, and otherwise run.
	parse func(arguments) step
	run   func(*conn, arguments) reply
	// duringMulti says that it runs at once, where others are queued.
	duringMulti bool
	beforeAuth  bool
}

func (cmd command) takes(args arguments) bool {
	return len(args) >= cmd.least && (cmd.most == 0 || len(args) <= cmd.most)
}

var commands = map[string]command{
	"get":      {least: 2, most: 2, parse: get},
	"mget":     {least: 2, parse: mget},
	"strlen":   {least: 2, most: 2, parse: strlen},
	"getrange": {least: 4, most: 4, parse: getRange},
	"substr":   {least: 4, most: 4, parse: getRange},
	"getdel":   {least: 2, most: 2, parse: getDel},
	"append":   {least: 3, most: 3, parse: appendTo},
	"setrange": {least: 4, most: 4, parse: setRange},

	"set":    {least: 3, parse: set},
	"setnx":  {least: 3, most: 3, parse: setNX},
	"setex":  {least: 4, most: 4, parse: seconds.setEX},
	"psetex": {least: 4, most: 4, parse: milliseconds.setEX},
	"getset": {least: 3, most: 3, parse: getSet},
	"getex":  {least: 2, parse: getEX},
	"mset":   {least: 3, parse: mset},
	"msetnx": {least: 3, parse: msetNX},

	"incr":        {least: 2, most: 2, parse: incr},
	"decr":        {least: 2, most: 2, parse: decr},
	"incrby":      {least: 3, most: 3, parse: incrBy},
	"decrby":      {least: 3, most: 3, parse: decrBy},
	"incrbyfloat": {least: 3, most: 3, parse: incrByFloat},

	"expire":      {least: 3, parse: seconds.expire},
	"pexpire":     {least: 3, parse: milliseconds.expire},
	"expireat":    {least: 3, parse: unixSeconds.expire},
	"pexpireat":   {least: 3, parse: unixMilliseconds.expire},
	"ttl":         {least: 2, most: 2, parse: seconds.ttl},
	"pttl":        {least: 2, most: 2, parse: milliseconds.ttl},
	"expiretime":  {least: 2, most: 2, parse: unixSeconds.ttl},
	"pexpiretime": {least: 2, most: 2, parse: unixMilliseconds.ttl},
	"persist":     {least: 2, most: 2, parse: persist},

	"del":      {least: 2, parse: del},
	"unlink":   {least: 2, parse: del},
	"exists":   {least: 2, parse: exists},
	"touch":    {least: 2, parse: exists},
	"type":     {least: 2, most: 2, parse: typeOf},
	"rename":   {least: 3, most: 3, parse: rename},
	"renamenx": {least: 3, most: 3, parse: renameNX},
	"copy":     {least: 3, parse: copyKey},

	"scan":     {least: 2, run: (*conn).scan},
	"keys":     {least: 2, most: 2, run: (*conn).keys},
	"dbsize":   {least: 1, most: 1, run: (*conn).dbSize},
	"flushdb":  {least: 1, run: (*conn).flush},
	"flushall": {least: 1, run: (*conn).flush},

	"multi":   {least: 1, most: 1, run: (*conn).beginMulti, duringMulti: true},
	"exec":    {least: 1, most: 1, run: (*conn).exec, duringMulti: true},
	"discard": {least: 1, most: 1, run: (*conn).discard, duringMulti: true},
	"watch":   {least: 2, run: (*conn).watch, duringMulti: true},
	"unwatch": {least: 1, most: 1, run: (*conn).unwatch},

	"auth":   {least: 2, run: (*conn).auth, beforeAuth: true},
	"hello":  {least: 1, run: (*conn).hello, beforeAuth: true},
	"quit":   {least: 1, run: (*conn).quit, beforeAuth: true, duringMulti: true},
	"reset":  {least: 1, most: 1, run: (*conn).reset, beforeAuth: true, duringMulti: true},
	"client": {least: 2, run: (*conn).client},

	"ping":    {least: 1, parse: ping},
	"echo":    {least: 2, most: 2, parse: echo},
	"select":  {least: 2, most: 2, parse: selectDatabase},
	"time":    {least: 1, most: 1, parse: tellTime},
	"config":  {least: 2, parse: config},
	"info":    {least: 1, run: (*conn).info},
	"command": {least: 1, run: (*conn).command},
}
