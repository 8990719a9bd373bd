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
	DNS       []netip.Addr   `json:"dns"`
	Search    []string       `json:"search"`
	DryRun    bool           `json:"dry_run,omitzero"`
}

func newClientConfigured(c common.Config, dryRun bool) clientConfigured {
	e := clientConfigured{[]netip.Addr{}, []netip.Prefix{}, append([]netip.Addr{}, c.DNS...), plainNames(c.Search), dryRun}
	for _, a := range c.Addresses {
		e.Addresses = append(e.Addresses, a.Addr)
	}
	for _, p := range c.Prefixes {
		e.Prefixes = append(e.Prefixes, p.Prefix)
	}
	return e
}

func (clientConfigured) Kind() string { return "configured" }

func (e clientConfigured) String() string {
	verb := "configured"
	if e.DryRun {
		verb = "would be configured"
	}
	return fmt.Sprintf("%s with addresses %v, prefixes %v, DNS %v and search list %v", verb, e.Addresses, e.Prefixes, e.DNS, e.Search)
}
