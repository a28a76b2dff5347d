package cli

import (
	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/kv"
)

func newCompletion(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "completion SHELL",
		Short: "Print a completion script for bash, zsh, fish or powershell",
		Example: `  source <(caracal completion bash)
  caracal completion fish > ~/.config/fish/completions/caracal.fish`,
		Args:      asInUse,
		ValidArgs: []string{"bash", "zsh", "fish", "powershell"},
		RunE: func(cmd *cobra.Command, args []string) error {
			switch root := cmd.Root(); args[0] {
			case "bash":
				return root.GenBashCompletionV2(std.out, true)
			case "zsh":
				return root.GenZshCompletion(std.out)
			case "fish":
				return root.GenFishCompletion(std.out, true)
			case "powershell":
				return root.GenPowerShellCompletionWithDesc(std.out)
			}
			return kv.ErrInvalid.Withf("there is no completion for %.80q: give bash, zsh, fish or powershell", args[0])
		},
	}
	newRemote(std, cmd)
	tolerate(cmd, "addr", "timeout", "json", "certs", "token")
	return cmd
}
