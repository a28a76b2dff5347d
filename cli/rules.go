package cli

import (
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/kv"
)

// addRulesFlags gives cmd the flags that choose a protocol.
func addRulesFlags(cmd *cobra.Command, rules *kv.Rules) {
	flags := cmd.Flags()
	flags.StringVar((*string)(&rules.Replication), "replication", string(kv.Raft), "the protocol: raft, abd, async or chain")
	flags.Var(numberValue(&rules.ReadQuorum, 1, kv.MaxReplicas), "read-quorum", "for async, how many replicas a read hears (default a majority)")
	flags.Var(numberValue(&rules.WriteQuorum, 1, kv.MaxReplicas), "write-quorum", "for async, how many replicas a write waits for (default a majority)")
	flags.StringVar((*string)(&rules.Conflicts), "conflicts", "", "for async, what to keep of concurrent writes: last-writer (the default) or siblings")
	flags.Var(numberValue(&rules.Acks, 1, kv.MaxReplicas), "acks", "for chain, how many replicas a write waits for (default a majority)")
}

func describeRules(rules kv.Rules) string {
	words := []string{string(rules.Replication)}
	for i, count := range []int{rules.ReadQuorum, rules.WriteQuorum, rules.Acks} {
		if count != 0 {
			words = append(words, fmt.Sprint([]string{"read-quorum=", "write-quorum=", "acks="}[i], count))
		}
	}
	if rules.Conflicts != "" {
		words = append(words, string(rules.Conflicts))
	}
	return escape(strings.Join(words, " "))
}

// addContextFlag gives a command that writes --context.
func addContextFlag(cmd *cobra.Command, context *[]byte) {
	cmd.Flags().Var(&checked{"text", "", "give the context that `caracal get --json` printed", func(text string) bool {
		var err error
		*context, err = base64.StdEncoding.DecodeString(text)
		return err == nil
	}}, "context", "for a schema with siblings, replace those of the read that gave this")
}
