package main

import (
	"bufio"
	"cmp"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leases"
)

func newLeasesCommand() *cobra.Command {
	var dirFlag string
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "leases --state-dir DIR",
		Short:   "List a DHCPv6 server's leases, whether it is running or not",
		Example: "  sixstack leases --state-dir /var/lib/sixstack",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, err := cli.StateDir(dirFlag)
			if err != nil {
				return err
			}
			out := bufio.NewWriter(cmd.OutOrStdout())
			show := leases.JSONRows(out)
			if !asJSON {
				show = tableRows(out)
			}
			if err := leases.List(cmd.Context(), dir, show); err != nil {
				return err
			}
			return out.Flush()
		},
	}
	cmd.Flags().StringVar(&dirFlag, "state-dir", "", "the server's `DIR` (default ~/.local/state/sixstack)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON Lines")
	return cmd
}

// tableRows has fixed columns, so that a million rows need not be held to align them.
func tableRows(w io.Writer) func(leases.Row) error {
	const format = "%-39s %-11s %-20s %-10s %-5s %-10v %-41s %s\n"
	fmt.Fprintf(w, format, "LEASE", "STATE", "VALID-UNTIL", "NETWORK", "TYPE", "IAID", "DUID", "NAME")
	return func(r leases.Row) error {
		_, err := fmt.Fprintf(w, format, r.What(), r.State, r.Until(), r.Network, r.Type, r.IAID, r.DUID, cmp.Or(r.Name, "-"))
		return err
	}
}
