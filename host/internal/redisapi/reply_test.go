package redisapi

import (
	"strings"
	"testing"

	"github.com/caracal-kv/caracal/kv"
)

func TestRepliesInBothProtocols(t *testing.T) {
	r := array(okay, null, nullArray, mapping(text("\r\n"), integer(-1)), errorf("a\r\n+OK"))
	for resp3, want := range map[bool]string{
		false: "*5\r\n+OK\r\n$-1\r\n*-1\r\n*2\r\n$2\r\n\r\n\r\n:-1\r\n-ERR a  +OK\r\n",
		true:  "*5\r\n+OK\r\n_\r\n_\r\n%1\r\n$2\r\n\r\n\r\n:-1\r\n-ERR a  +OK\r\n",
	} {
		if got := encoded(r, resp3); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestEachFailureHasItsCode(t *testing.T) {
	for err, code := range map[*kv.Error]string{
		kv.ErrOutcomeUnknown: "OUTCOMEUNKNOWN ", kv.ErrUnavailable: "UNAVAILABLE ", kv.ErrOverloaded: "UNAVAILABLE ", kv.ErrDiskFull: "OOM ",
		kv.ErrUnauthenticated: "NOAUTH ", kv.ErrForbidden: "NOPERM ", kv.ErrTooLarge: "ERR ", kv.ErrInvalid: "ERR 'set' ",
	} {
		if got := failureOf("set", err).text; !strings.HasPrefix(string(got), code) {
			t.Errorf("%s gives %q", err.Code, got)
		}
	}
}
