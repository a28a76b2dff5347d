package redisapi

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/caracal-kv/caracal/kv"
)

// maxQuotedBytes is how much of a request an error repeats.
const maxQuotedBytes = 128

// Clients match these by their text, so it is Redis's.
var (
	errNoAuth     = coded("NOAUTH", "Authentication required.")
	errWrongPass  = coded("WRONGPASS", "invalid username-password pair or user is disabled.")
	errExecAbort  = coded("EXECABORT", "Transaction discarded because of previous errors.")
	errSyntax     = errorf("syntax error")
	errNotInteger = errorf("value is not an integer or out of range")
	errOverflow   = errorf("increment or decrement would overflow")
	errNotFloat   = errorf("value is not a valid float")
	errNoKey      = errorf("no such key")
	errNoDatabase = errorf("DB index is out of range")
)

var (
	errNoRoom        = kv.ErrOverloaded.Withf("this host has filled its memory for Redis clients, which is its limit: try again shortly")
	errReplyTooLarge = kv.ErrTooLarge.Withf("a reply has at most %d MiB: ask for less at a time", maxReplyBytes>>20)
	errStalled       = kv.ErrUnavailable.Withf("an earlier command of the pipeline timed out")
)

func coded(code, message string) reply {
	return reply{kind: kindError, text: []byte(code + " " + message)}
}

func errorf(format string, args ...any) reply { return coded("ERR", fmt.Sprintf(format, args...)) }

// failure is the reply for an error of the cluster. It never uses TRYAGAIN, LOADING or the like:
// for those a client may send a whole pipeline again, with the commands that have been applied.
func failure(err error) reply {
	switch {
	case errors.Is(err, kv.ErrOutcomeUnknown):
		return coded("OUTCOMEUNKNOWN", err.Error())
	case errors.Is(err, kv.ErrUnauthenticated):
		return coded("NOAUTH", err.Error())
	case errors.Is(err, kv.ErrForbidden):
		return coded("NOPERM", err.Error())
	case errors.Is(err, kv.ErrDiskFull):
		return coded("OOM", err.Error())
	case errors.Is(err, kv.ErrUnavailable), errors.Is(err, kv.ErrOverloaded):
		return coded("UNAVAILABLE", "not applied: "+err.Error())
	default:
		return errorf("%v", err)
	}
}

// failureOf names the command if the schema cannot honour it.
func failureOf(name string, err error) reply {
	if errors.Is(err, kv.ErrInvalid) {
		return errorf("'%s' is refused: %v", name, err)
	}
	return failure(err)
}

// clip is what an error quotes of an argument. As in Redis, that ends at a zero byte.
func clip(arg []byte) []byte {
	quoted, _, _ := bytes.Cut(arg[:min(len(arg), maxQuotedBytes)], []byte{0})
	return quoted
}

func unknownCommand(args arguments) reply {
	var quoted []byte
	for _, arg := range args[1:] {
		if room := maxQuotedBytes - len(quoted); room > 0 {
			quoted = fmt.Appendf(quoted, "'%s' ", clip(arg[:min(len(arg), room)]))
		}
	}
	return errorf("unknown command '%s', with args beginning with: %s", clip(args[0]), quoted)
}

func unknownSubcommand(args arguments) reply {
	return errorf("unknown subcommand '%s' of '%s', or a wrong number of arguments for it", clip(args[1]), args.word(0))
}

func wrongCount(name string) reply { return errorf("wrong number of arguments for '%s' command", name) }

func invalidExpiry(args arguments) reply {
	return errorf("invalid expire time in '%s' command", args.word(0))
}
