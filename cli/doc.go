// Package cli is the caracal command. Each subcommand parses its arguments,
// calls package client or host, and prints. It is part of the program and no API.
//
// Every command keeps to these rules:
//
//   - Results go to stdout, and all else to stderr.
//   - An error is one line with the cause and the next step. Its kind picks
//     the exit code; kv.ErrInvalid stands for wrong usage.
//   - Every flag has a CARACAL_ variable, which the command line overrules.
//   - Stored bytes are escaped before they are shown, except by get.
//   - The timeout counts only time spent waiting for the cluster.
package cli
