package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/stack"
)

// dhcpFlags are the flags of every command that runs the DHCPv6 client.
type dhcpFlags struct {
	mode          stack.DHCPMode
	client        client.Config
	requestPrefix bool
	temporary     bool
	userClasses   []string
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
	f.Var(choiceFlag(&d.client.DNSUpdate, "server", map[string]client.DNSUpdate{
		"server": client.ServerUpdates, "client": client.ClientUpdates, "not-server": client.NoServerUpdates, "nobody": client.NoDNS,
	}), "dns-update", "who enters --hostname in DNS; nobody is Dibbler's non-standard D flag")
	f.IntVar(&d.client.Addresses, "addresses", 0, "ask for `N` addresses (default 1)")
	f.BoolVar(&d.client.MultipleServers, "multiple-servers", false, "ask other servers for what one cannot give")
	f.Var(listFlag(&d.client.RequestOptions, "OPTION", configfile.ParseOptionCode), "request-option", "ask for an option, by number or by a name such as ntp-servers; may be repeated")
	f.StringArrayVar(&d.userClasses, "user-class", nil, "a `CLASS` to tell the server; may be repeated")
	f.Var(listFlag(&d.client.SendOptions, "ENTERPRISE,CLASS", parseVendorClass), "vendor-class", "a vendor class to tell the server")
	f.Var(oneFlag(&d.client.DUID, "DUID", dhcpv6.ParseDUID), "duid", "an identity to use in place of the stored one")
	f.Var(listFlag(&d.client.AuthKeys, "REALM,ID,FILE", parseAuthKey), "auth-key", "a key for delayed authentication (legacy), with its secret in FILE; may be repeated")
	f.BoolVar(&d.client.NoReconfigure, "no-reconfigure", false, "do not accept Reconfigure messages")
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
	if len(d.userClasses) > 0 {
		cfg.SendOptions = append(slices.Clip(cfg.SendOptions), dhcpv6.UserClass(d.userClasses))
	}
	if _, err := client.New(cfg); err != nil {
		return cfg, usageError{err}
	}
	return cfg, nil
}

func parseVendorClass(text string) (dhcpv6.Option, error) {
	enterprise, class, err := parseEnterprise(text)
	return dhcpv6.VendorClass{Enterprise: enterprise, Classes: []string{class}}, err
}

func parseAuthKey(text string) (key dhcpv6.DelayedKey, err error) {
	realm, rest, _ := strings.Cut(text, ",")
	number, path, _ := strings.Cut(rest, ",")
	id, err := strconv.ParseUint(number, 10, 32)
	if err != nil || path == "" {
		return key, errors.New("give a realm, a key ID and a file, as in example.org,1,/etc/dhcp.key")
	}
	secret, err := readSecret(path)
	if err != nil {
		return key, err
	}
	if secret, err = configfile.ParseOpaque(secret); err != nil {
		return key, fmt.Errorf(`in %s, write two hexadecimal digits for each byte after "0x"`, path) // without showing the secret
	}
	return dhcpv6.DelayedKey{Realm: realm, ID: uint32(id), Secret: []byte(secret)}, nil
}

// readSecret takes from a file what others could read on a command line.
func readSecret(path string) (string, error) {
	const maxSecret = 4096
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSecret+1))
	secret := strings.TrimSpace(strings.TrimPrefix(string(data), "\ufeff"))
	if err == nil && (secret == "" || len(data) > maxSecret) {
		err = fmt.Errorf("%s is empty or too long; put just the key in it", path)
	}
	return secret, err
}
