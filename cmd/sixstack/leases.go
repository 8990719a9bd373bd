package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leasefile"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leases"
	"github.com/sixstack/sixstack/dhcpv6"
)

// leasesCommand holds the flags of "sixstack leases" and of the commands below it,
// which are in leases_delete.go, leases_backup.go and leases_import.go.
type leasesCommand struct {
	stateDir, store, group, config string
	asJSON                         bool
	filter                         leases.Filter
	adoptDUID, checkOnly           bool
	duid                           string

	place          leases.Place
	configuredDUID dhcpv6.DUID // by the file of --config
}

// standardStream is the FILE that stands for standard input or output.
const standardStream = "-"

func newLeasesCommand() *cobra.Command {
	c := &leasesCommand{}
	cmd := &cobra.Command{
		Use:   "leases [--state-dir DIR | --store URL | --config FILE]",
		Short: "List, delete, back up or import a DHCPv6 server's leases, whether it is running or not",
		Example: "  sixstack leases --state-dir /var/lib/sixstack\n  sixstack leases --store postgres://dhcp@db/dhcp --address 2001:db8::5\n" +
			"  sixstack leases import /var/lib/kea/kea-leases6.csv --adopt-duid",
		Args: c.withoutURL(c.noArgs),
		RunE: c.atPlace(c.list),
	}
	for _, sub := range []*cobra.Command{c.newDelete(), c.newBackup(), c.newImport()} {
		sub.Args, sub.RunE = c.withoutURL(cobra.ExactArgs(1)), c.atPlace(sub.RunE)
		cmd.AddCommand(sub)
	}
	f := cmd.PersistentFlags()
	f.StringVar(&c.stateDir, "state-dir", "", "the server's `DIR` (default ~/.local/state/sixstack)")
	f.StringVar(&c.store, "store", "", "the `URL` of the server's PostgreSQL database")
	f.StringVar(&c.group, "group", "", "the `NAME` of the group of servers in that database")
	f.StringVar(&c.config, "config", "", "take those three from the server's `FILE`")
	f.BoolVar(&c.asJSON, "json", false, "print JSON Lines")
	f = cmd.Flags()
	f.Var(cli.ListFlag(&c.filter.Addresses, "ADDR", leases.ParseLease), "address", "only leases that hold this address, or overlap this prefix")
	f.Var(cli.ListFlag(&c.filter.DUIDs, "DUID", leasefile.ParseDUID), "duid", "only this client's")
	f.Var(cli.ListFlag(&c.filter.Names, "NAME", notEmpty), "name", "only those with this name, with or without its domain")
	f.Var(cli.ListFlag(&c.filter.Networks, "NAME", notEmpty), "network", "only those on this network")
	return cmd
}

func notEmpty(text string) (string, error) {
	if text = strings.TrimSpace(text); text == "" {
		return "", errors.New("it is empty; give a name, or leave the flag out")
	}
	return text, nil
}

var errMisplacedURL = errors.New("a database's URL goes after --store, and nowhere else")

func hasURL(text string) bool {
	return strings.Contains(text, "://") || strings.Contains(text, "password=")
}

// flagErrorWithoutURL does not quote a --store that was mistyped, or taken for another flag's value.
func flagErrorWithoutURL(_ *cobra.Command, err error) error {
	text := err.Error()
	hasUserInfo := strings.Contains(text, "://") && strings.Contains(text, "@")
	if hasUserInfo || strings.Contains(text, "password=") {
		return fmt.Errorf("a flag is mistyped or lacks its value; %w", errMisplacedURL)
	}
	return err
}

// noArgs quotes no word that may be the rest of a URL.
func (c *leasesCommand) noArgs(cmd *cobra.Command, args []string) error {
	if c.store != "" && len(args) > 0 {
		return errors.New("a word is neither a flag nor delete, backup or import; put a URL that has spaces in quotes")
	}
	return cobra.NoArgs(cmd, args)
}

// withoutURL keeps a URL in the wrong place, and so its password, out of the errors.
func (c *leasesCommand) withoutURL(check cobra.PositionalArgs) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if slices.ContainsFunc(append([]string{c.stateDir, c.config, c.group, c.duid}, args...), hasURL) {
			return errMisplacedURL
		}
		return check(cmd, args)
	}
}

// atPlace finds the leases before action runs.
func (c *leasesCommand) atPlace(action func(*cobra.Command, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if err := c.findPlace(cmd); err != nil {
			return err
		}
		return action(cmd, args)
	}
}

// findPlace reads the flags and the file as the server does: a flag overrides its
// key, and a store in the file is used whatever the directory.
func (c *leasesCommand) findPlace(cmd *cobra.Command) (err error) {
	if cmd.Flags().Changed("store") {
		if c.stateDir != "" {
			return cli.Usagef("leases are in one place; give either --state-dir or --store")
		}
		if err := configfile.CheckStore(c.store); err != nil {
			return cli.Usagef("--store: %w", err)
		}
	}
	if cmd.Flags().Changed("group") {
		if _, err := configfile.ParseGroup(c.group); err != nil {
			return cli.Usagef("--group: %w", err)
		}
	}
	var file configfile.File
	if c.config != "" {
		if file, err = configfile.Load(c.config); err != nil {
			return err
		}
		c.configuredDUID = file.Server.DUID
	}
	if url := cmp.Or(c.store, file.Store); url != "" {
		c.place = leases.Database{URL: url, Group: cmp.Or(c.group, file.Group)}
		return nil
	}
	if c.group != "" {
		return cli.Usagef("a group is in a database; give --store with --group")
	}
	dir, err := cli.StateDir(cmp.Or(c.stateDir, file.StateDir))
	c.place = leases.Directory(dir)
	return err
}

func (c *leasesCommand) list(cmd *cobra.Command, _ []string) error {
	out := bufio.NewWriter(cmd.OutOrStdout())
	show := leases.JSONRows(out)
	if !c.asJSON {
		show = tableRows(out)
	}
	if err := c.place.List(cmd.Context(), c.filter.Apply(show)); err != nil {
		return err
	}
	return out.Flush()
}

// tableRows has fixed columns, so that a million rows need not be held to align them.
func tableRows(w io.Writer) func(leases.Row) error {
	const format = "%-39s %-11s %-20s %-10s %-5s %-10v %-41s %s\n"
	fmt.Fprintf(w, format, "LEASE", "STATE", "VALID-UNTIL", "NETWORK", "TYPE", "IAID", "DUID", "NAME")
	return func(r leases.Row) error {
		_, err := fmt.Fprintf(w, format,
			r.What(), r.State, r.Until(), cmp.Or(r.Network, "-"), r.Type, r.IAID, cmp.Or(r.DUID.String(), "-"), cmp.Or(r.Name, "-"))
		return err
	}
}
