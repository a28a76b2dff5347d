package cli

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// version is set for a release, with
//
//	-ldflags "-X github.com/caracal-kv/caracal/cli.version=v1.2.3"
var version string

type versionResult struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func newVersion(std *streams) *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Print this program's version", Example: "  caracal version --json", Args: asInUse}
	r := newRemote(std, cmd)
	tolerate(cmd, "addr", "timeout", "certs", "token")
	cmd.RunE = func(*cobra.Command, []string) error {
		v := versionResult{Version: programVersion(), Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
		return printResult(r, v, fmt.Sprintf("caracal %s %s %s", v.Version, v.Go, v.Platform))
	}
	return cmd
}

func programVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

// tolerate hides common flags that cmd has no use for. It still takes them, as
// an alias or a wrapper may pass them to every command.
func tolerate(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		cmd.Flags().Lookup(name).Hidden = true
	}
}
