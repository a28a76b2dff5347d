package cli

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/caracal-kv/caracal/kv"
)

// The annotations of a flag.
const (
	excludes     = "caracal-excludes"
	fromVariable = "caracal-from-variable"
)

// keyArgument stands for a command's KEY among the names of flags.
const keyArgument = "KEY"

// exclude says that a flag goes with none of the others.
func exclude(cmd *cobra.Command, name string, others ...string) {
	for _, other := range others {
		annotate(cmd.Flags().Lookup(name), excludes, other)
		if other != keyArgument {
			annotate(cmd.Flags().Lookup(other), excludes, name)
		}
	}
}

func annotate(flag *pflag.Flag, key, value string) {
	if flag.Annotations == nil {
		flag.Annotations = map[string][]string{}
	}
	flag.Annotations[key] = append(flag.Annotations[key], value)
}

// applyVariables sets from its variable each flag that the command line neither
// gives nor excludes. Then it refuses what still conflicts.
func applyVariables(cmd *cobra.Command, args []string) error {
	var flags, open []*pflag.Flag
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		flags = append(flags, flag)
		takesVariable := !flag.Hidden && flag.Name != "help"
		if takesVariable && !flag.Changed && conflictingFlag(cmd, args, flag) == "" {
			open = append(open, flag)
		}
	})
	for _, flag := range open {
		variable := variableOf(flag)
		text := os.Getenv(variable)
		if text == "" {
			continue
		}
		if err := flag.Value.Set(text); err != nil {
			return badValue(variable, text, flag, err)
		}
		flag.Changed = true
		annotate(flag, fromVariable, text)
	}
	for _, flag := range flags {
		if other := conflictingFlag(cmd, args, flag); inEffect(flag) && other != "" {
			return kv.ErrInvalid.Withf("%s and %s exclude each other: give only one of them", sourceOf(flag), other)
		}
	}
	return nil
}

// conflictingFlag names a flag or an argument that is in effect and cannot be combined with flag, if there is any.
func conflictingFlag(cmd *cobra.Command, args []string, flag *pflag.Flag) string {
	for _, name := range flag.Annotations[excludes] {
		if name == keyArgument && len(args) > 0 {
			return name
		}
		if other := cmd.Flags().Lookup(name); other != nil && inEffect(other) {
			return sourceOf(other)
		}
	}
	return ""
}

func inEffect(flag *pflag.Flag) bool {
	return flag.Changed && (!isSwitch(flag) || flag.Value.String() == "true")
}

func variableOf(flag *pflag.Flag) string {
	return "CARACAL_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
}

// sourceOf names a flag as the user set it.
func sourceOf(flag *pflag.Flag) string {
	if flag.Annotations[fromVariable] != nil {
		return variableOf(flag)
	}
	return "--" + flag.Name
}

// nameVariables adds to err the variables behind the flags or values that it
// mentions. The host and the cluster judge values without knowing their source.
func nameVariables(cmd *cobra.Command, err error) error {
	message := err.Error()
	words := strings.FieldsFunc(message, func(r rune) bool { return strings.ContainsRune(" \":,`", r) })
	var sources []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		texts := flag.Annotations[fromVariable]
		neverNamed := isSwitch(flag) || flag.Name == "token"
		alreadyNamed := slices.Contains(words, variableOf(flag))
		if texts == nil || neverNamed || alreadyNamed {
			return
		}
		if slices.Contains(words, "--"+flag.Name) || slices.Contains(words, texts[0]) || strings.Contains(message, fmt.Sprintf("%.80q", texts[0])) {
			sources = append(sources, fmt.Sprintf("%s sets --%s", variableOf(flag), flag.Name))
		}
	})
	if len(sources) == 0 {
		return err
	}
	return fmt.Errorf("%w (%s)", err, strings.Join(sources, ", "))
}
