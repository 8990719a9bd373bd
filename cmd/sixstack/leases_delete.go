package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leases"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

func (c *leasesCommand) newDelete() *cobra.Command {
	return &cobra.Command{
		Use:   "delete ADDR|PREFIX",
		Short: "End a lease or a quarantine",
		Long: "End a lease or a quarantine. The client is not told: one that is still there goes on until it\n" +
			"renews, and may then be given the same again. To keep it out, deny it in the configuration.",
		RunE: c.deleteLease,
	}
}

func (c *leasesCommand) deleteLease(cmd *cobra.Command, args []string) error {
	lease, err := leases.ParseLease(args[0])
	if err != nil {
		return cli.Usagef("%w", err)
	}
	if lease != lease.Masked() {
		return cli.Usagef("%v has bits set beyond its length; write the address %v, or the prefix %v", lease, lease.Addr(), lease.Masked())
	}
	row, err := leases.Delete(cmd.Context(), c.place, lease)
	switch {
	case err != nil:
	case c.asJSON:
		err = leases.JSONRows(cmd.OutOrStdout())(row)
	case row.State == server.Quarantined.String():
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "ended the quarantine of %s\n", row.What())
	default:
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "deleted %s of %v, which may use it until it renews\n", row.What(), row.DUID)
	}
	return err
}
