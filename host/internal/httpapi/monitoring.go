package httpapi

import (
	"bytes"
	"net/http"
	"runtime/pprof"
	"strconv"
	"time"

	"github.com/caracal-kv/caracal/host/internal/access"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
)

const maxProfileSeconds = 300

func serveMetrics(x *exchange) error {
	x.extendWrite()
	x.backend.Metrics.ServeHTTP(x.w, x.r)
	return nil
}

// serveProfile stands in for net/http/pprof, whose import alone would add its routes,
// open to anyone, to the default server of a program that runs a host.
func serveProfile(x *exchange) error {
	if !x.rights.Admin {
		return access.ErrNotAdmin
	}
	var out bytes.Buffer
	contentType := contentBytes
	var err error
	switch profile := pprof.Lookup(x.name); {
	case x.name == "profile":
		err = x.profileCPU(&out)
	case profile == nil:
		err = errNoRoute.Withf("there is no profile %.80q: use profile, heap, allocs or goroutine", x.name)
	case x.query.Has("seconds"):
		err = kv.ErrInvalid.Withf("only the CPU profile takes the parameter seconds: leave it out, and compare two profiles with pprof's -base")
	default:
		debug, _ := strconv.Atoi(x.query.Get("debug"))
		err = profile.WriteTo(&out, debug)
		if debug != 0 {
			contentType = contentText
		}
	}
	if err == nil {
		x.answer(http.StatusOK, contentType, out.Bytes())
	}
	return err
}

func (x *exchange) profileCPU(out *bytes.Buffer) error {
	seconds, err := x.query.number("seconds", 30, maxProfileSeconds)
	if err != nil {
		return err
	}
	if pprof.StartCPUProfile(out) != nil {
		return kv.ErrOverloaded.Withf("the CPU is being profiled already: try again when that has ended")
	}
	defer pprof.StopCPUProfile()
	pace.Sleep(x.r.Context(), time.Duration(seconds)*time.Second)
	return nil
}
