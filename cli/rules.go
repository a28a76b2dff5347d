package cli

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

const maxSessionFileBytes = 1 << 20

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

// addSessionFlag gives a command on data --session.
func (k *keyspace) addSessionFlag(cmd *cobra.Command) {
	cmd.Flags().StringVar(&k.sessionFile, "session", "", "for a chain schema, a file that carries a session from one command to the next")
}

// inSession runs work in the session of the file, and stores what has become of that.
func (k *keyspace) inSession(s *client.Schema, work func(*client.Schema) error) error {
	// Opening it first shows that it can be written, before anything else is.
	file, err := os.OpenFile(k.sessionFile, os.O_RDWR|os.O_CREATE, 0o600)
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		return kv.ErrInvalid.Withf("--session %.80q cannot be opened: %v: give a file that you may write", k.sessionFile, path.Err)
	}
	token, err := io.ReadAll(io.LimitReader(file, maxSessionFileBytes))
	if err = errors.Join(err, file.Close()); err != nil {
		return err
	}
	session, err := client.ResumeSession(strings.TrimSpace(string(token)))
	if err != nil {
		return kv.ErrInvalid.Withf("--session %.80q holds no session: give a new file, or one that a command has written", k.sessionFile)
	}
	err = work(s.In(session))
	if failure := os.WriteFile(k.sessionFile, []byte(session.Token()+"\n"), 0o600); failure != nil && err == nil {
		return fmt.Errorf("the command is done, but its session is not stored: %w", failure)
	}
	return err
}
