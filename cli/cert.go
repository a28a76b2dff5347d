package cli

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/internal/certs"
	"github.com/caracal-kv/caracal/internal/userinput"
	"github.com/caracal-kv/caracal/kv"
)

type certResult struct {
	Dir     string    `json:"dir"`
	Expires time.Time `json:"expires"`
}

func newCert(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create DIR",
		Short: "Make an authority, and a certificate for the hosts",
		Long: `Make an authority, and one certificate for all hosts. It needs no cluster.

  ca.crt              for every host and every client
  host.crt, host.key  for every host; whoever has the key is a host, and an admin
  ca.key              only for --renew: keep it away from the hosts`,
		Example: `  caracal cert create certs --hosts db1.example.com,db2.example.com,10.0.0.7
  caracal cert create certs --hosts '*.db.example.com' --renew`,
		Args: asInUse,
	}
	r := newRemote(std, cmd)
	tolerate(cmd, "addr", "timeout", "certs", "token")
	var names []string
	cmd.Flags().Var(listValue("names", &names), "hosts", "the DNS names and IP addresses by which clients reach the hosts, besides loopback's")
	renew := cmd.Flags().Bool("renew", false, "keep the authority in DIR, and replace the hosts' certificate")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if len(names) == 0 {
			return kv.ErrInvalid.Withf("--hosts is missing: give the hosts' names, or localhost")
		}
		err := userinput.CheckNewPath(args[0], "make the certificates in a local directory, and then copy them")
		if err != nil {
			return err
		}
		made, err := certs.Create(args[0], names, *renew)
		if err != nil {
			return err
		}
		return printResult(r, certResult{args[0], made.NotAfter.UTC()}, fmt.Sprintf("wrote certificates to %s, valid until %s: pass it as --certs", escape(args[0]), made.NotAfter.UTC().Format(time.DateOnly)))
	}
	return newGroup(std, "cert", "Make certificates", cmd)
}
