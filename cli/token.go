package cli

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

type tokenResult struct {
	Name    string `json:"name"`
	Token   string `json:"token,omitempty"`
	Revoked bool   `json:"revoked,omitempty"`
}

func newToken(std *streams) *cobra.Command {
	return newGroup(std, "token", "Create, list and revoke clients' tokens", newTokenCreate(std), newTokenList(std), newTokenRevoke(std))
}

func newTokenCreate(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create NAME",
		Short: "Make a token, and print its secret once",
		Long: `Make a token, and print its secret, which cannot be shown again. With no flag it may
only ask for the status and the metrics. The first is made with a host's --certs.`,
		Example: `  caracal token create ops --admin --certs certs
  caracal token create shop --write carts,orders --read products`,
		Args: asInUse,
	}
	r := newRemote(std, cmd)
	var rights kv.Rights
	cmd.Flags().BoolVar(&rights.Admin, "admin", false, "allow everything")
	cmd.Flags().Var(listValue("schemas", &rights.Read), "read", "allow reading these schemas, with commas between")
	cmd.Flags().Var(listValue("schemas", &rights.Write), "write", "allow reading and writing these schemas")
	exclude(cmd, "admin", "read", "write")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			secret, err := c.CreateToken(ctx, kv.TokenSpec{Name: args[0], Rights: rights})
			if err != nil {
				return err
			}
			return printResult(r, tokenResult{Name: args[0], Token: secret}, secret)
		})
	}
	return cmd
}

func newTokenList(std *streams) *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the tokens and their rights", Example: "  caracal token list", Args: asInUse}
	r := newRemote(std, cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			tokens, err := c.Tokens(ctx)
			if err != nil {
				return err
			}
			return printList(r, tokens, []string{"NAME", "ADMIN", "READ", "WRITE", "CREATED"}, func(t kv.Token) []string {
				return []string{escape(t.Name), yesOrNo(t.Admin), orDash(escape(strings.Join(t.Read, ","))), orDash(escape(strings.Join(t.Write, ","))), t.Created.Format(time.RFC3339)}
			})
		})
	}
	return cmd
}

func newTokenRevoke(std *streams) *cobra.Command {
	cmd := &cobra.Command{Use: "revoke NAME", Short: "End a token, also on open connections", Example: "  caracal token revoke shop", Args: asInUse}
	r := newRemote(std, cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			if err := c.RevokeToken(ctx, args[0]); err != nil {
				return err
			}
			return printResult(r, tokenResult{Name: args[0], Revoked: true}, "revoked token "+escape(args[0]))
		})
	}
	return cmd
}
