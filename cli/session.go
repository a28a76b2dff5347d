package cli

import (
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
	err = errors.Join(err, file.Close())
	if err != nil {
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
