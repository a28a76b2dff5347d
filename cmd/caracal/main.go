// Caracal is an ordered, replicated key-value store. This one program runs its
// hosts and talks to them: see "caracal help".
package main

import (
	"os"

	"github.com/caracal-kv/caracal/cli"
)

func main() { os.Exit(cli.Main()) }
