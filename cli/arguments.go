package cli

import (
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/kv"
)

// newGroup returns a command that only holds others.
func newGroup(std *streams, name, short string, commands ...*cobra.Command) *cobra.Command {
	group := &cobra.Command{
		Use:                        name,
		Short:                      short,
		SuggestionsMinimumDistance: 2,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return unknownCommand(cmd, args[0])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			var names []string
			for _, sub := range cmd.Commands() {
				names = append(names, sub.Name())
			}
			return kv.ErrInvalid.Withf("`%s` needs a command: add one of %s", cmd.CommandPath(), strings.Join(names, ", "))
		},
	}
	// Knowing the common flags lets cobra find a command that comes after them.
	newRemote(std, group)
	group.AddCommand(commands...)
	return group
}

func unknownCommand(group *cobra.Command, name string) error {
	path := group.CommandPath()
	if like := group.SuggestionsFor(name); len(like) > 0 && name != "" {
		return kv.ErrInvalid.Withf("%s has no command %.80q: try `%s %s`, or see `%s --help`", path, name, path, like[0], path)
	}
	return kv.ErrInvalid.Withf("%s has no command %.80q: see `%s --help`", path, name, path)
}

// asInUse checks the number of arguments against the command's Use, in which
// the optional ones have brackets.
func asInUse(cmd *cobra.Command, args []string) error {
	names := strings.Fields(cmd.Use)[1:]
	form := strings.Join(append([]string{cmd.CommandPath()}, names...), " ")
	switch {
	case len(args) > len(names):
		return kv.ErrInvalid.Withf("%.80q is one argument too many: use `%s`", args[len(names)], form)
	case len(args) < len(names) && !strings.HasPrefix(names[len(args)], "["):
		return kv.ErrInvalid.Withf("%s is missing: use `%s`", names[len(args)], form)
	}
	return nil
}

var negative = regexp.MustCompile(`^-\.?[0-9]`)

// protectNegatives moves a command's arguments behind "--" if one of them is a
// negative number, which would otherwise be read as a flag.
func protectNegatives(root *cobra.Command, args []string) []string {
	cmd, rest, err := root.Find(args)
	if err != nil || cmd.HasSubCommands() {
		return args
	}
	var flags, plain []string
	for i := 0; i < len(rest); i++ {
		switch arg := rest[i]; {
		case arg == "--":
			plain = append(plain, rest[i+1:]...)
			i = len(rest)
		case arg == "-" || !strings.HasPrefix(arg, "-") || negative.MatchString(arg):
			plain = append(plain, arg)
		case !takesValue(cmd, arg):
			flags = append(flags, arg)
		case i+1 == len(rest):
			return slices.Concat(pathOf(cmd), flags, rest[i:]) // cobra will say that it lacks its value
		default:
			flags = append(flags, arg, rest[i+1])
			i++
		}
	}
	if !slices.ContainsFunc(plain, negative.MatchString) {
		return args
	}
	return slices.Concat(pathOf(cmd), flags, []string{"--"}, plain)
}

func pathOf(cmd *cobra.Command) []string { return strings.Fields(cmd.CommandPath())[1:] }

func takesValue(cmd *cobra.Command, arg string) bool {
	flag := cmd.Flags().Lookup(strings.TrimPrefix(arg, "--"))
	return flag != nil && flag.NoOptDefVal == ""
}
