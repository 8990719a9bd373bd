package main

import (
	"encoding/json"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leases"
	"github.com/sixstack/sixstack/dhcpv6"
)

func (c *leasesCommand) newBackup() *cobra.Command {
	return &cobra.Command{
		Use:   "backup FILE",
		Short: "Write a consistent copy of the leases, the server's identity and its keys",
		Long: "Write a consistent copy of the leases, the server's identity and its keys, for \"import\". It holds\n" +
			"secrets, so only its owner can read it. The FILE \"-\" is standard output.",
		RunE: c.backup,
	}
}

func (c *leasesCommand) backup(cmd *cobra.Command, args []string) error {
	path, out := args[0], cmd.OutOrStdout()
	data, holds, err := leases.Backup(cmd.Context(), c.place)
	if err != nil {
		return err
	}
	if path == standardStream {
		_, err := out.Write(data)
		return err
	}
	if err := leases.SaveBackup(path, data); err != nil {
		return err
	}
	if c.asJSON {
		return json.NewEncoder(out).Encode(struct {
			File   string      `json:"file"`
			Leases int         `json:"leases"`
			DUID   dhcpv6.DUID `json:"duid"`
		}{path, holds.Added, holds.DUID})
	}
	_, err = fmt.Fprintf(out, "wrote %s of the server %v to %s\n", cli.Count(holds.Added, "lease"), holds.DUID, path)
	return err
}
