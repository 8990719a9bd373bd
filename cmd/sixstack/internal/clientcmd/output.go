package clientcmd

import (
	"fmt"
	"net/netip"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
)

type clientStarted struct {
	DUID dhcpv6.DUID `json:"duid"`
}

func (clientStarted) Kind() string     { return "start" }
func (e clientStarted) String() string { return fmt.Sprintf("client started with DUID %v", e.DUID) }

// clientConfigured is the whole configuration of the interface.
type clientConfigured struct {
	Addresses []netip.Addr   `json:"addresses"`
	Prefixes  []netip.Prefix `json:"prefixes"`
	Excluded  []netip.Prefix `json:"excluded,omitempty"`
	DNS       []netip.Addr   `json:"dns"`
	Search    []string       `json:"search"`
	DryRun    bool           `json:"dry_run,omitzero"`
}

func newClientConfigured(c common.Config, dryRun bool) clientConfigured {
	e := clientConfigured{
		Addresses: []netip.Addr{}, Prefixes: []netip.Prefix{}, DNS: append([]netip.Addr{}, c.DNS...), Search: plainNames(c.Search), DryRun: dryRun,
	}
	for _, a := range c.Addresses {
		e.Addresses = append(e.Addresses, a.Addr)
	}
	for _, p := range c.Prefixes {
		e.Prefixes = append(e.Prefixes, p.Prefix)
		if p.Excluded.IsValid() {
			e.Excluded = append(e.Excluded, p.Excluded)
		}
	}
	return e
}

func (clientConfigured) Kind() string { return "configured" }

func (e clientConfigured) String() string {
	verb := "configured"
	if e.DryRun {
		verb = "would be configured"
	}
	prefixes := fmt.Sprint(e.Prefixes)
	if len(e.Excluded) > 0 {
		prefixes += fmt.Sprint(" without ", e.Excluded)
	}
	return fmt.Sprintf("%s with addresses %v, prefixes %s, DNS %v and search list %v", verb, e.Addresses, prefixes, e.DNS, e.Search)
}
