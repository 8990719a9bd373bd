package main

import (
	"encoding/json"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leasefile"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leases"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

func (c *leasesCommand) newImport() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Add the leases of a backup, of Kea's CSV or of dnsmasq's lease file",
		Long: "Add the leases of a backup, of Kea's CSV or of dnsmasq's lease file: all of them, or if any line\n" +
			"has a fault, none. Importing twice is harmless. The FILE \"-\" is standard input.",
		RunE: c.importFile,
	}
	f := cmd.Flags()
	f.BoolVar(&c.adoptDUID, "adopt-duid", false, "take the old server's DUID, so that its clients' Renews are answered")
	f.StringVar(&c.duid, "duid", "", "adopt this `DUID`, given in hexadecimal or as a file such as "+leasefile.KeaServerID)
	f.BoolVar(&c.checkOnly, "check", false, "say what would happen, and change nothing")
	return cmd
}

func (c *leasesCommand) importFile(cmd *cobra.Command, args []string) (err error) {
	in := server.Import{CheckOnly: c.checkOnly}
	if cmd.Flags().Changed("duid") {
		if in.DUID, err = leasefile.ReadDUID(c.duid); err != nil {
			return cli.Usagef("--duid: %w", err)
		}
	}
	file, err := readLeaseFile(args[0], cmd.InOrStdin())
	if err != nil {
		return err
	}
	if c.adoptDUID && in.DUID == "" && file.Err() == nil {
		if in.DUID, err = oldServersDUID(file, args[0]); err != nil {
			return err
		}
	}
	if in.DUID != "" && c.configuredDUID != "" && in.DUID != c.configuredDUID {
		return fmt.Errorf("%s sets the server's DUID to %v; write %v there instead", c.config, c.configuredDUID, in.DUID)
	}
	result, err := leases.Import(cmd.Context(), c.place, file, in)
	if err != nil {
		return err
	}
	report := newImportReport(c.place, file, in, result)
	if c.asJSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(report)
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), report)
	return err
}

func readLeaseFile(path string, stdin io.Reader) (*leasefile.File, error) {
	if path == standardStream {
		return leasefile.Parse("standard input", stdin, time.Now())
	}
	return leasefile.Read(path, time.Now())
}

func oldServersDUID(file *leasefile.File, path string) (dhcpv6.DUID, error) {
	if file.DUID != "" {
		return file.DUID, nil
	}
	if file.Format == leasefile.Kea && path != standardStream {
		if duid, err := leasefile.ReadDUID(filepath.Join(filepath.Dir(path), leasefile.KeaServerID)); err == nil {
			return duid, nil
		}
		return "", fmt.Errorf("no %s with a DUID can be read beside %s; give that file, or the DUID, with --duid", leasefile.KeaServerID, path)
	}
	return "", fmt.Errorf("%s does not have the old server's DUID; give it with --duid", file.Paths[0])
}

// importReport is what an import prints.
type importReport struct {
	Format       leasefile.Format `json:"format"`
	Files        []string         `json:"files"`
	CheckOnly    bool             `json:"check,omitempty"`
	Added        int              `json:"added"`
	Extended     int              `json:"extended"`
	Unchanged    int              `json:"unchanged"`
	Ended        int              `json:"ended"`
	OutsidePools int              `json:"outside_pools"`
	DUID         dhcpv6.DUID      `json:"duid"`
	Notes        []string         `json:"notes,omitempty"`
}

func newImportReport(at leases.Place, file *leasefile.File, in server.Import, r server.ImportResult) importReport {
	notes := file.Notes
	if r.OutsidePools > 0 {
		notes = append(notes, fmt.Sprintf("leases in none of the server's pools, whose clients get others when they renew: %d", r.OutsidePools))
	}
	if r.OldDUID == "" { // The place may be mistyped, or a default that the server does not use.
		notes = append(notes, fmt.Sprintf("no server has kept leases in %v before", at))
	}
	switch {
	case in.DUID == "" && r.DUID != file.DUID:
		notes = append(notes, "unless the server has the old one's DUID, it answers these clients only when they rebind; see --adopt-duid")
	case r.OldDUID != "" && r.OldDUID != r.DUID:
		notes = append(notes, fmt.Sprintf("%v replaces the server's DUID %v, whose clients are answered when they rebind", r.DUID, r.OldDUID))
	case r.OldDUID == "":
		notes = append(notes, fmt.Sprintf("the server's DUID is %v", r.DUID))
	}
	return importReport{file.Format, file.Paths, in.CheckOnly, r.Added, r.Extended, r.Unchanged, r.Ended, r.OutsidePools, r.DUID, notes}
}

func (r importReport) String() string {
	verb := "imported"
	if r.CheckOnly {
		verb = "would import"
	}
	summary := fmt.Sprintf("%s %s: %d added, %d extended, %d unchanged, %d already ended",
		verb, strings.Join(r.Files, ", "), r.Added, r.Extended, r.Unchanged, r.Ended)
	return strings.Join(append([]string{summary}, r.Notes...), "\n")
}
