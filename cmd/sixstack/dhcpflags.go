package main

import (
	"github.com/spf13/pflag"

	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/stack"
)

// dhcpFlags are the flags of every command that runs the DHCPv6 client.
type dhcpFlags struct {
	mode          stack.DHCPMode
	client        client.Config
	requestPrefix bool
	temporary     bool
	stateDir      string
}

func (d *dhcpFlags) register(f *pflag.FlagSet) {
	f.Var(choiceFlag(&d.mode, "auto", map[string]stack.DHCPMode{
		"auto": stack.DHCPAuto, "stateful": stack.DHCPStateful, "stateless": stack.DHCPStateless, "off": stack.DHCPOff,
	}), "dhcp", "when to use DHCPv6; auto follows the router's M and O flags")
	f.BoolVar(&d.requestPrefix, "request-prefix", false, "ask for a delegated prefix (IA_PD)")
	f.IntVar(&d.client.PrefixLen, "prefix-length", 0, "with --request-prefix, the length in `BITS` to hint at")
	f.BoolVar(&d.client.NoAddress, "no-address", false, "with --request-prefix, ask for the prefix alone")
	f.BoolVar(&d.temporary, "request-temporary", false, "ask for a temporary address too (IA_TA, obsolete)")
	f.BoolVar(&d.client.RapidCommit, "rapid-commit", false, "take a lease in two messages if the server allows")
	f.BoolVar(&d.client.ServerUnicast, "server-unicast", false, "send straight to a server that invites it (obsolete)")
	f.BoolVar(&d.client.Routerless, "routerless", false, "ask for an on-link prefix with the address (Dibbler, non-standard)")
	f.StringVar(&d.client.Hostname, "hostname", "", "the `NAME` to give the server")
	f.BoolVar(&d.client.KeepLease, "keep-lease", false, "on exit, keep the leases for the next run instead of releasing them")
	f.StringVar(&d.stateDir, "state-dir", "", "the `DIR` for identity and leases (default ~/.local/state/sixstack)")
}

// config checks that the flags agree, and returns the client's settings.
func (d *dhcpFlags) config() (client.Config, error) {
	cfg := d.client
	switch {
	case !d.requestPrefix && (cfg.NoAddress || cfg.PrefixLen != 0):
		return cfg, usagef("--no-address and --prefix-length need --request-prefix")
	case cfg.PrefixLen < 0 || cfg.PrefixLen > 128:
		return cfg, usagef("--prefix-length %d is no prefix length; use one such as 56", cfg.PrefixLen)
	case (d.requestPrefix || d.temporary || cfg.Routerless) && (d.mode == stack.DHCPOff || d.mode == stack.DHCPStateless):
		return cfg, usagef("--request-prefix, --request-temporary and --routerless need a lease; use --dhcp auto or stateful")
	}
	if d.requestPrefix {
		cfg.Prefixes = 1
	}
	if d.temporary {
		cfg.TemporaryAddresses = 1
	}
	if _, err := client.New(cfg); err != nil {
		return cfg, usageError{err}
	}
	return cfg, nil
}
