package cli

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/stack"
)

// DHCPFlags are the flags of every command that runs the DHCPv6 client.
type DHCPFlags struct {
	Mode     stack.DHCPMode
	StateDir string
	// Client is incomplete; see [DHCPFlags.Config].
	Client client.Config

	requestPrefix bool
	temporary     bool
	userClasses   []string
}

// Register adds the flags.
func (d *DHCPFlags) Register(f *pflag.FlagSet) {
	f.Var(ChoiceFlag(&d.Mode, "auto", map[string]stack.DHCPMode{
		"auto": stack.DHCPAuto, "stateful": stack.DHCPStateful, "stateless": stack.DHCPStateless, "off": stack.DHCPOff,
	}), "dhcp", "when to use DHCPv6; auto follows the router's M and O flags")
	f.BoolVar(&d.requestPrefix, "request-prefix", false, "ask for a delegated prefix (IA_PD)")
	f.IntVar(&d.Client.PrefixLen, "prefix-length", 0, "with --request-prefix, the length in `BITS` to hint at")
	f.BoolVar(&d.Client.NoAddress, "no-address", false, "with --request-prefix, ask for the prefix alone")
	f.BoolVar(&d.temporary, "request-temporary", false, "ask for a temporary address too (IA_TA, obsolete)")
	f.BoolVar(&d.Client.RapidCommit, "rapid-commit", false, "take a lease in two messages if the server allows")
	f.BoolVar(&d.Client.ServerUnicast, "server-unicast", false, "send straight to a server that invites it (obsolete)")
	f.BoolVar(&d.Client.Routerless, "routerless", false, "ask for an on-link prefix with the address (Dibbler, non-standard)")
	f.StringVar(&d.Client.Hostname, "hostname", "", "the `NAME` to give the server")
	f.Var(ChoiceFlag(&d.Client.DNSUpdate, "server", configfile.DNSUpdaters()), "dns-update", "who enters --hostname in DNS; nobody is Dibbler's non-standard D flag")
	f.IntVar(&d.Client.Addresses, "addresses", 0, "ask for `N` addresses (default 1)")
	f.BoolVar(&d.Client.MultipleServers, "multiple-servers", false, "ask other servers for what one cannot give")
	f.Var(ListFlag(&d.Client.RequestOptions, "OPTION", configfile.ParseOptionCode), "request-option", "ask for an option, by number or by a name such as ntp-servers; may be repeated")
	f.StringArrayVar(&d.userClasses, "user-class", nil, "a `CLASS` to tell the server; may be repeated")
	f.Var(ListFlag(&d.Client.SendOptions, "ENTERPRISE,CLASS", configfile.ParseVendorClass), "vendor-class", "a vendor class to tell the server")
	f.Var(ListFlag(&d.Client.SendOptions, "CODE,0xHEX", configfile.ParseSendOption), "send-option", "send any option, by its number and its bytes; may be repeated")
	f.Var(OneFlag(&d.Client.DUID, "DUID", dhcpv6.ParseDUID), "duid", "an identity to use in place of the stored one")
	f.Var(ListFlag(&d.Client.AuthKeys, "REALM,ID,FILE", parseAuthKey), "auth-key", "a key for delayed authentication (legacy), with its secret in FILE; may be repeated")
	f.BoolVar(&d.Client.NoReconfigure, "no-reconfigure", false, "do not accept Reconfigure messages")
	f.BoolVar(&d.Client.KeepLease, "keep-lease", false, "on exit, keep the leases for the next run instead of releasing them")
	f.StringVar(&d.StateDir, "state-dir", "", "the `DIR` for identity and leases (default ~/.local/state/sixstack)")
}

// Config checks that the flags agree, and returns the client's settings.
func (d *DHCPFlags) Config() (client.Config, error) {
	cfg := d.Client
	shapesPrefix := cfg.NoAddress || cfg.PrefixLen != 0
	needsLease := d.requestPrefix || d.temporary || cfg.Routerless
	getsNoLease := d.Mode == stack.DHCPOff || d.Mode == stack.DHCPStateless
	switch {
	case !d.requestPrefix && shapesPrefix:
		return cfg, Usagef("--no-address and --prefix-length need --request-prefix")
	case cfg.PrefixLen < 0 || cfg.PrefixLen > 128:
		return cfg, Usagef("--prefix-length %d is no prefix length; use one such as 56", cfg.PrefixLen)
	case needsLease && getsNoLease:
		return cfg, Usagef("--request-prefix, --request-temporary and --routerless need a lease; use --dhcp auto or stateful")
	}
	if flag, code := configfile.SentTwice(cfg, d.userClasses); flag != "" {
		return cfg, Usagef("--%s and --send-option %d both send the %v option; leave out one of them", flag, code, code)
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
		return cfg, UsageError{err}
	}
	return cfg, nil
}

func parseAuthKey(text string) (key dhcpv6.DelayedKey, err error) {
	realm, rest, _ := strings.Cut(text, ",")
	number, path, _ := strings.Cut(rest, ",")
	id, err := strconv.ParseUint(number, 10, 32)
	if err != nil || path == "" {
		return key, errors.New("give a realm, a key ID and a file, as in example.org,1,/etc/dhcp.key")
	}
	secret, err := ReadSecret(path)
	if err != nil {
		return key, err
	}
	if secret, err = configfile.ParseOpaque(secret); err != nil {
		return key, fmt.Errorf(`in %s, write two hexadecimal digits for each byte after "0x"`, path) // without showing the secret
	}
	return dhcpv6.DelayedKey{Realm: realm, ID: uint32(id), Secret: []byte(secret)}, nil
}
