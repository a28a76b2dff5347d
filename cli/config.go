package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/kv"
)

func newConfig(std *streams) *cobra.Command {
	return newGroup(std, "config", "Read and change the cluster's settings", newConfigList(std), newConfigGet(std), newConfigSet(std))
}

func newConfigList(std *streams) *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the settings and what they mean", Example: "  caracal config list", Args: asInUse}
	r := newRemote(std, cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			settings, err := c.Settings(ctx)
			if err != nil {
				return err
			}
			return printList(r, settings, []string{"NAME", "VALUE", "DEFAULT", "MEANING"}, func(s kv.Setting) []string {
				return []string{escape(s.Name), escape(s.Value), escape(s.Default), escape(s.Meaning)}
			})
		})
	}
	return cmd
}

func newConfigGet(std *streams) *cobra.Command {
	cmd := &cobra.Command{Use: "get NAME", Short: "Print one setting's value", Example: "  caracal config get route.max-hops", Args: asInUse}
	r := newRemote(std, cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			setting, err := c.Setting(ctx, args[0])
			if err != nil {
				return err
			}
			return printResult(r, setting, escape(setting.Value))
		})
	}
	return cmd
}

func newConfigSet(std *streams) *cobra.Command {
	cmd := &cobra.Command{Use: "set NAME VALUE", Short: "Change a setting while the cluster runs", Example: "  caracal config set route.max-hops 5", Args: asInUse}
	r := newRemote(std, cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		return r.call(func(ctx *idleContext, c *client.Client) error {
			if err := c.SetSetting(ctx, args[0], args[1]); err != nil {
				return err
			}
			// Reading it back shows how the cluster understood the value.
			ctx.renew()
			setting, err := c.Setting(ctx, args[0])
			if err != nil {
				return fmt.Errorf("%s is set, but cannot be read back: %w", args[0], err)
			}
			return printResult(r, setting, escape(setting.Name+" is now "+setting.Value))
		})
	}
	return cmd
}
