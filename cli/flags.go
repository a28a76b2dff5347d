package cli

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/caracal-kv/caracal/internal/userinput"
	"github.com/caracal-kv/caracal/kv"
)

// checked is a flag's value that refuses bad text as it is set. The error is
// only the advice, so that it can follow the name of a flag or of a variable.
type checked struct {
	kind, text, advice string
	set                func(text string) (ok bool)
}

func (c *checked) Type() string   { return c.kind }
func (c *checked) String() string { return c.text }

func (c *checked) Set(text string) error {
	if !c.set(text) {
		return errors.New(c.advice)
	}
	c.text = text
	return nil
}

func durationValue(d *time.Duration) pflag.Value {
	return &checked{"duration", unlessZero(*d), "give a duration above zero, such as 500ms, 30s or 2h", func(text string) bool {
		var err error
		*d, err = time.ParseDuration(text)
		return err == nil && *d > 0
	}}
}

func numberValue(n *int, least, most int) pflag.Value {
	advice := fmt.Sprintf("give a whole number from %d to %d", least, most)
	if most == math.MaxInt {
		advice = fmt.Sprintf("give a whole number, at least %d", least)
	}
	return &checked{"number", unlessZero(*n), advice, func(text string) bool {
		var err error
		*n, err = strconv.Atoi(text)
		return err == nil && least <= *n && *n <= most
	}}
}

func sizeValue(size *int64) pflag.Value {
	return &checked{"size", "", "give a size above zero, such as 512MiB or 2TB", func(text string) bool {
		n, err := humanize.ParseBytes(text)
		*size = int64(min(n, math.MaxInt64))
		return err == nil && n > 0
	}}
}

func versionValue(version *kv.Version) pflag.Value {
	return &checked{"version", "", "give the number that `caracal put` or `caracal get --json` printed", func(text string) bool {
		return version.UnmarshalText([]byte(text)) == nil
	}}
}

func hostValue(id *kv.HostID) pflag.Value {
	return &checked{"id", "", hostAdvice, func(text string) bool {
		var err error
		*id, err = parseHost(text)
		return err == nil
	}}
}

func levelValue(level *slog.Level) pflag.Value {
	return &checked{"level", strings.ToLower(level.String()), "give debug, info, warn or error", func(text string) bool {
		return level.UnmarshalText([]byte(text)) == nil
	}}
}

func directoryValue(path *string) pflag.Value {
	const advice = "give the path of a directory on this machine, not a URL or -"
	return &checked{"dir", *path, advice, func(text string) bool {
		*path = text
		return text != "" && userinput.CheckNewPath(text, advice) == nil
	}}
}

func addressValue(address *string) pflag.Value {
	return &checked{"address", *address, "give a host and a port, such as 127.0.0.1:7400", func(text string) bool {
		*address = text
		return isAddress(text)
	}}
}

// addressesValue replaces the default at its first use, and adds from then on.
func addressesValue(addresses *[]string) pflag.Value {
	var given []string
	advice := "give a host and a port, such as 127.0.0.1:7400, or several with commas between"
	return &checked{"addresses", strings.Join(*addresses, ","), advice, func(text string) bool {
		for address := range strings.SplitSeq(text, ",") {
			address = strings.TrimSpace(address)
			if !isAddress(address) {
				return false
			}
			given = append(given, address)
		}
		*addresses = given
		return true
	}}
}

// listValue is not pflag's StringSlice, which would take a key's quotes for CSV.
func listValue(kind string, items *[]string) pflag.Value {
	return &checked{kind: kind, set: func(text string) bool {
		*items = append(*items, strings.Split(text, ",")...)
		return true
	}}
}

func isAddress(text string) bool {
	_, _, err := splitAddress(text)
	return err == nil
}

func splitAddress(address string) (name string, port int, err error) {
	name, digits, err := net.SplitHostPort(address)
	if err != nil {
		return "", 0, err
	}
	n, err := strconv.ParseUint(digits, 10, 16)
	return name, int(n), err
}

// unlessZero keeps a default that means "none" out of the help.
func unlessZero[T int | time.Duration](value T) string {
	if value == 0 {
		return ""
	}
	return fmt.Sprint(value)
}

// flagError rewords what pflag says of a command line.
func flagError(cmd *cobra.Command, err error) error {
	if args := cmd.Flags().Args(); cmd.HasSubCommands() && len(args) > 0 {
		return unknownCommand(cmd, args[0])
	}
	if bad, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		return badValue("--"+bad.GetFlag().Name, bad.GetValue(), bad.GetFlag(), bad.Unwrap())
	}
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok && unknown.GetSpecifiedShortnames() != "" {
		return kv.ErrInvalid.Withf("unknown flag: -%.80s: put -- before an argument that begins with a dash, or see `%s --help`",
			unknown.GetSpecifiedShortnames(), cmd.CommandPath())
	}
	return kv.ErrInvalid.Withf("%.120v: see `%s --help`", err, cmd.CommandPath())
}

func badValue(source, text string, flag *pflag.Flag, advice error) error {
	if isSwitch(flag) {
		return kv.ErrInvalid.Withf("%s cannot be %.80q: give true or false", source, text)
	}
	return kv.ErrInvalid.Withf("%s cannot be %.80q: %v", source, text, advice)
}

func isSwitch(flag *pflag.Flag) bool { return flag.Value.Type() == "bool" }
