package redisapi

import (
	"strings"

	"github.com/caracal-kv/caracal/kv"
)

// glob is a pattern of bytes, with *, ?, [a-z], [^a] and \ before a byte that stands for itself.
// path.Match will not do: it reads UTF-8, and its star stops at a slash.
type glob string

// keyRange returns the keys that begin with the pattern's literal start.
func (g glob) keyRange() kv.Range {
	var prefix []byte
	for len(g) > 0 && strings.IndexByte("*?[", g[0]) < 0 {
		var b byte
		b, g = g.literal()
		prefix = append(prefix, b)
	}
	if len(g) == 0 && len(prefix) < kv.MaxKeyBytes {
		return kv.Only(prefix)
	}
	return kv.Prefix(prefix)
}

// matches goes back only to the last star, so that no pattern takes exponential time.
func (g glob) matches(key []byte) bool {
	var afterStar glob
	retryAt := -1
	for at := 0; at < len(key); {
		if len(g) > 0 && g[0] == '*' {
			g = g[1:]
			if len(g) == 0 {
				return true
			}
			afterStar = g
			retryAt = at + 1
		} else if rest, ok := g.accept(key[at]); ok {
			g = rest
			at++
		} else if retryAt >= 0 {
			g = afterStar
			at = retryAt
			retryAt++
		} else {
			return false
		}
	}
	return strings.Trim(string(g), "*") == ""
}

// accept tests a byte against the pattern's first element, which is no star.
func (g glob) accept(b byte) (rest glob, ok bool) {
	switch {
	case len(g) == 0:
		return g, false
	case g[0] == '?':
		return g[1:], true
	case strings.HasPrefix(string(g), "[^"):
		rest, ok = g[2:].inSet(b)
		return rest, !ok
	case g[0] == '[':
		return g[1:].inSet(b)
	default:
		wanted, rest := g.literal()
		return rest, b == wanted
	}
}

// inSet reads a set to its bracket, or to the end if it has none.
func (g glob) inSet(b byte) (rest glob, found bool) {
	for len(g) > 0 && g[0] != ']' {
		var low, high byte
		if len(g) >= 3 && g[0] != '\\' && g[1] == '-' {
			low = min(g[0], g[2])
			high = max(g[0], g[2])
			g = g[3:]
		} else {
			low, g = g.literal()
			high = low
		}
		found = found || low <= b && b <= high
	}
	return g[min(1, len(g)):], found
}

func (g glob) literal() (byte, glob) {
	if g[0] == '\\' && len(g) > 1 {
		return g[1], g[2:]
	}
	return g[0], g[1:]
}
