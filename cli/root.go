package cli

import (
	"cmp"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Main runs the command that the process was given, and returns its exit code.
func Main() int {
	abortOnCrash()
	// A closed pipe becomes an error to handle, and cannot kill a host.
	signal.Ignore(syscall.SIGPIPE)

	std := newStreams()
	root := newRoot(std)
	root.SetArgs(protectNegatives(root, os.Args[1:]))
	cmd, err := root.ExecuteC()
	err = cmp.Or(err, std.flush())
	code := exitCode(err)
	if code == exitUsage {
		err = nameVariables(cmd, err)
	}
	if code != exitDone {
		std.note("caracal: %s\n", escapeMessage(err.Error()))
	}
	if std.queue != nil {
		std.queue.drain()
	}
	return code
}

func newRoot(std *streams) *cobra.Command {
	cobra.EnableCommandSorting = false
	root := newGroup(std, "caracal", "An ordered, replicated key-value store")
	root.Long = root.Short + `.

Every flag has a variable, such as CARACAL_ADDR for --addr; the flag wins.
Exit codes: 0 done, 1 not found, condition failed or difference found,
2 wrong usage or input, 3 anything else.`
	root.Example = `  caracal dev
  caracal put greeting hello
  caracal get greeting`
	root.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	root.PersistentPreRunE = applyVariables
	root.SilenceErrors = true
	root.SilenceUsage = true
	root.CompletionOptions.DisableDefaultCmd = true
	root.CompletionOptions.SetDefaultShellCompDirective(cobra.ShellCompDirectiveNoFileComp)
	root.SetOut(std.out)
	root.SetFlagErrorFunc(flagError)
	showSwitchesPlainly(root)

	addSection(root, "Run", newDev(std), newServe(std), newReady(std))
	addSection(root, "Read and write", newPut(std), newGet(std), newIncr(std), newAppend(std), newDel(std), newScan(std), newTxn(std), newWatch(std),
		newImport(std), newExport(std))
	addSection(root, "Administer", newSchema(std), newStatus(std), newHost(std), newPartition(std), newBalancer(std), newConfig(std),
		newBackup(std), newRestore(std), newCheck(std), newRecover(std), newUpgrade(std), newBench(std))
	addSection(root, "Secure", newCert(std), newToken(std))
	root.AddCommand(newVersion(std), newCompletion(std))
	root.SetHelpCommand(newHelp())
	root.InitDefaultHelpCmd()
	return root
}

func addSection(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}

// showSwitchesPlainly makes the help list a boolean flag as --json. pflag would list it as
// --json[=true|false], which it does for any value that has the method IsBoolFlag.
func showSwitchesPlainly(root *cobra.Command) {
	type plainValue struct{ pflag.Value }
	printUsage := root.UsageFunc()
	root.SetUsageFunc(func(cmd *cobra.Command) error {
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			if flag.Value.Type() == "bool" {
				flag.Value = plainValue{flag.Value}
			}
		})
		return printUsage(cmd)
	})
}

// newHelp replaces cobra's help command, which exits 0 on an unknown topic.
func newHelp() *cobra.Command {
	return &cobra.Command{
		Use:   "help [COMMAND]",
		Short: "Explain a command",
		RunE: func(cmd *cobra.Command, args []string) error {
			topic, rest, err := cmd.Root().Find(args)
			if err != nil {
				return err
			}
			if len(rest) > 0 && topic.HasSubCommands() {
				return unknownCommand(topic, rest[0])
			}
			topic.InitDefaultHelpFlag()
			return topic.Help()
		},
	}
}
