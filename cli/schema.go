package cli

import (
	"fmt"
	"strconv"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

type alterResult struct {
	Name     string `json:"name"`
	Replicas int    `json:"replicas"`
}

type dropResult struct {
	Name    string `json:"name"`
	Dropped bool   `json:"dropped"`
}

func newSchema(std *streams) *cobra.Command {
	return newGroup(std, "schema", "Create, list, alter and drop schemas, which are named keyspaces",
		newSchemaCreate(std), newSchemaList(std), newSchemaShow(std), newSchemaAlter(std), newSchemaDrop(std))
}

func newSchemaCreate(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create NAME",
		Short: "Make an empty schema",
		Example: `  caracal schema create users
  caracal schema create words --split-at g,n,t
  caracal schema create hashes --partitions 16 --replicas 5
  caracal schema create carts --replication async --write-quorum 1 --conflicts siblings`,
		Args: asInUse,
	}
	r := newRemote(std, cmd)
	var (
		keys    notation
		splitAt []string
	)
	spec := kv.SchemaSpec{Replicas: 3}
	keys.addFlag(cmd)
	addRulesFlags(cmd, &spec.Rules)
	cmd.Flags().Var(numberValue(&spec.Replicas, 1, kv.MaxReplicas), "replicas", "how many copies to keep of each key")
	cmd.Flags().StringVar((*string)(&spec.Store), "store", string(kv.Disk), "the storage engine: disk, or memory, which loses records when most of their hosts restart at once")
	cmd.Flags().Var(listValue("keys", &splitAt), "split-at", "the keys at which partitions begin, with commas between")
	cmd.Flags().Var(numberValue(&spec.Partitions, 1, kv.MaxInitialPartitions), "partitions", "start with so many partitions, cut evenly by a key's first two bytes")
	exclude(cmd, "split-at", "partitions")

	cmd.RunE = func(_ *cobra.Command, args []string) error {
		spec.Name = args[0]
		for _, text := range splitAt {
			key, err := keys.parse("--split-at", text)
			if err != nil {
				return err
			}
			if len(key) == 0 {
				return kv.ErrInvalid.Withf("--split-at holds the empty key, where the first partition begins anyway: leave it out")
			}
			spec.SplitAt = append(spec.SplitAt, key)
		}
		spec, err := spec.Resolve()
		if err != nil {
			return err
		}
		return r.call(func(ctx *idleContext, c *client.Client) error {
			ctx.allowLongWork()
			if err := c.CreateSchema(ctx, spec); err != nil {
				return err
			}
			made := kv.Schema{Name: spec.Name, Rules: spec.Rules, Replicas: spec.Replicas, Store: spec.Store, Partitions: len(spec.SplitAt) + 1}
			return printResult(r, made, "created schema "+made.Name)
		})
	}
	return cmd
}

func newSchemaList(std *streams) *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the schemas", Example: "  caracal schema list --json", Args: asInUse}
	r := newRemote(std, cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			schemas, err := c.Schemas(ctx)
			if err != nil {
				return err
			}
			return printList(r, schemas, schemaHeader, schemaRow)
		})
	}
	return cmd
}

func newSchemaShow(std *streams) *cobra.Command {
	cmd := &cobra.Command{Use: "show NAME", Short: "Describe one schema", Example: "  caracal schema show default", Args: asInUse}
	r := newRemote(std, cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			schema, err := c.Schema(args[0]).Describe(ctx)
			switch {
			case err != nil:
				return err
			case r.json:
				return printJSON(std, schema)
			}
			return std.table([][]string{schemaHeader, schemaRow(schema)})
		})
	}
	return cmd
}

func newSchemaAlter(std *streams) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "alter NAME",
		Short: "Change how many copies a schema keeps",
		Long: `Change how many copies a schema keeps. It returns once that is recorded; the
cluster is healthy again when the copies have been made.`,
		Example: `  caracal schema alter users --replicas 5
  caracal status --wait 10m`,
		Args: asInUse,
	}
	r := newRemote(std, cmd)
	var replicas int
	cmd.Flags().Var(numberValue(&replicas, 1, kv.MaxReplicas), "replicas", "how many copies to keep of each key")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		name := args[0]
		if replicas == 0 {
			return kv.ErrInvalid.Withf("--replicas is missing: use `caracal schema alter NAME --replicas N`")
		}
		return r.call(func(ctx *idleContext, c *client.Client) error {
			if err := c.AlterSchema(ctx, name, kv.SchemaChange{Replicas: replicas}); err != nil {
				return err
			}
			text := fmt.Sprintf("schema %s is to keep %s of each key: wait for that with `caracal status --wait 10m`", name, english.Plural(replicas, "copy", "copies"))
			return printResult(r, alterResult{Name: name, Replicas: replicas}, text)
		})
	}
	return cmd
}

func newSchemaDrop(std *streams) *cobra.Command {
	cmd := &cobra.Command{Use: "drop NAME", Short: "Delete a schema with all its records", Example: "  caracal schema drop users --yes", Args: asInUse}
	r := newRemote(std, cmd)
	yes := cmd.Flags().Bool("yes", false, "do not ask first; needed off a terminal")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		name := args[0]
		if !*yes {
			if !std.inIsTerminal {
				return kv.ErrInvalid.Withf("dropping schema %.80q would delete all its records: pass --yes if you mean that", name)
			}
			if err := std.confirm(fmt.Sprintf("Drop schema %.80q and delete all its records?", name)); err != nil {
				return err
			}
		}
		return r.call(func(ctx *idleContext, c *client.Client) error {
			ctx.allowLongWork()
			if err := c.DropSchema(ctx, name); err != nil {
				return err
			}
			return printResult(r, dropResult{Name: name, Dropped: true}, "dropped schema "+name)
		})
	}
	return cmd
}

var schemaHeader = []string{"NAME", "REPLICATION", "REPLICAS", "STORE", "PARTITIONS"}

func schemaRow(s kv.Schema) []string {
	return []string{escape(s.Name), describeRules(s.Rules), strconv.Itoa(s.Replicas), escape(string(s.Store)), strconv.Itoa(s.Partitions)}
}
