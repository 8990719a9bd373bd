package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/examples/scenarios"
	"github.com/sixstack/sixstack/trace"
)

// demoCommand holds the flags of "sixstack demo".
type demoCommand struct {
	list, everything bool
	recording        cli.TraceFlags
}

func newDemoCommand() *cobra.Command {
	d := &demoCommand{}
	cmd := &cobra.Command{
		Use:   "demo [SCENARIO]",
		Short: "Run a small network in memory, and tell what happens",
		Long: "Run a small network of real stacks on an in-memory switch, and tell what happens.\n" +
			"It needs no root, no device and no network.",
		Example: "  sixstack demo\n  sixstack demo --list\n  sixstack demo slaac --html slaac.html",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if !d.list {
				return d.run(cmd.Context(), args, cmd.OutOrStdout())
			}
			for _, s := range scenarios.All() {
				fmt.Fprintf(cmd.OutOrStdout(), "%-18s %s\n", s.Name, s.Summary)
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&d.list, "list", false, "list the scenarios")
	cmd.Flags().BoolVar(&d.everything, "trace", false, "narrate every packet and decision")
	d.recording.Register(cmd.Flags())
	return cmd
}

func findScenario(args []string) (scenarios.Scenario, error) {
	var names []string
	for _, s := range scenarios.All() {
		if len(args) == 0 || strings.EqualFold(args[0], s.Name) {
			return s, nil
		}
		names = append(names, s.Name)
	}
	return scenarios.Scenario{}, cli.Usagef("there is no scenario %q; use one of %s", args[0], strings.Join(names, ", "))
}

func (d *demoCommand) run(ctx context.Context, args []string, out io.Writer) error {
	s, err := findScenario(args)
	if err != nil {
		return err
	}
	if d.recording.Protocols == nil && !d.everything {
		d.recording.Protocols = slices.Clone(s.Protocols)
	}
	cfg, brief := trace.Config{Title: s.Name + ": " + s.Summary}, out
	if d.recording.Protocols != nil || d.everything {
		cfg.Narration, brief = out, nil
	}
	recorder, stop, err := d.recording.Start(cfg)
	if err != nil {
		return err
	}
	summary, err := s.Run(ctx, recorder, brief, stop)
	if err != nil {
		return fmt.Errorf("scenario %s: %w", s.Name, err)
	}
	_, err = fmt.Fprint(out, "\n", summary)
	return err
}
