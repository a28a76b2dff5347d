package host

import (
	"cmp"
	"reflect"
	"runtime/debug"
	"strings"

	"github.com/caracal-kv/caracal/internal/level"
)

// highestLevel returns the highest level that the host can run.
func (c Config) highestLevel() level.Level { return cmp.Or(c.Env.HighestLevel, level.Highest) }

// moduleVersion returns the version of Caracal that this program was built with.
func moduleVersion() string {
	const unknown = "(devel)"
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return unknown
	}
	thisPackage := reflect.TypeFor[Config]().PkgPath()
	for _, module := range append([]*debug.Module{&info.Main}, info.Deps...) {
		if strings.TrimSuffix(thisPackage, "/host") == module.Path {
			return cmp.Or(module.Version, unknown)
		}
	}
	return unknown
}
