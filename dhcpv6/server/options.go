package server

import (
	"slices"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6"
)

func (q *request) requestsOption(code dhcpv6.Code) bool {
	return slices.Contains(q.optionRequest, code)
}

// options returns all that is configured for the client.
func (q *request) options() dhcpv6.Options {
	opts := q.network.Options
	for _, class := range q.network.Classes {
		if class.Match.matches(&q.Request) {
			opts = override(opts, class.Options)
		}
	}
	return override(opts, q.reserved.Options)
}

// appendOptions adds the configuration that the client asked for (RFC 9915 §21.7).
func (q *request) appendOptions(answer dhcpv6.Options) dhcpv6.Options {
	for _, o := range q.options() {
		code := o.Code()
		unasked := code == dhcpv6.CodeUserClass || code == dhcpv6.CodeVendorClass // Nobody may ask for these.
		include := unasked || q.requestsOption(code)
		if include && code != dhcpv6.CodeRefreshTime {
			answer = append(answer, o)
		}
	}
	if q.Message.Type == dhcpv6.InformationRequest && q.requestsOption(dhcpv6.CodeRefreshTime) {
		answer = append(answer, q.refreshTime()) // §21.23
	}
	if q.network.Unicast.IsValid() {
		answer = append(answer, dhcpv6.ServerUnicast{Addr: q.network.Unicast})
	}
	return answer
}

func (q *request) refreshTime() dhcpv6.RefreshTime {
	if t, ok := dhcpv6.Get[dhcpv6.RefreshTime](q.options()); ok {
		return t
	}
	return defaultRefresh
}

// decideAndAppendName decides the client's name and who publishes it, and
// adds the Client FQDN option that says so (RFC 4704 §6).
func (m *machine) decideAndAppendName(q *request, answer dhcpv6.Options) dhcpv6.Options {
	asked, sent := dhcpv6.Get[dhcpv6.FQDN](q.Message.Options)
	if !sent && q.reserved.Name == "" {
		return answer
	}
	if !sent {
		asked.Flags = dhcpv6.FQDNServerUpdates // The name is ours, so nobody else will.
	}
	name := q.network.qualify(q.reserved.Name, fromReservation)
	reserved := name != ""
	if !reserved {
		name = q.network.qualify(asked.Name, fromClient)
		if bare := strings.TrimSuffix(name, "."); !validHostName(bare) || m.plan.reservesName(bare) {
			name = ""
		}
	}
	if !m.mayTakeName(strings.TrimSuffix(name, "."), q.Client, string(q.HardwareAddr)) {
		name = "" // It stays with its first holder, and is free again at some renewal.
	}
	flags := m.plan.nameFlags(asked.Flags, name != "")
	q.nameDetails = &details{name: strings.TrimSuffix(name, "."), flags: flags, nameIsReserved: reserved}
	if sent && q.requestsOption(dhcpv6.CodeFQDN) {
		answer = append(answer, dhcpv6.FQDN{Flags: flags, Name: name})
	}
	return answer
}

// reservesName reports whether a name is one that no client may give itself.
func (p *plan) reservesName(name string) bool {
	host, _, _ := strings.Cut(name, ".")
	_, isHosts := p.hostNames[name]
	return isHosts || p.reservedNames[name] || p.reservedNames[host]
}

// nameOrigin says who chose a name.
type nameOrigin uint8

const (
	fromClient nameOrigin = iota
	fromReservation
)

// qualify puts a name in the network's domain, or returns "" if it makes no
// name there. Only a reservation's name may stay in another domain.
func (n *network) qualify(name string, origin nameOrigin) string {
	name = strings.ToLower(name)
	bare, rooted := strings.CutSuffix(name, ".")
	trusted := origin == fromReservation
	keepsItsDomain := rooted && trusted
	switch {
	case bare == "" || n.Domain == "" || keepsItsDomain:
	case strings.HasSuffix(bare, "."+n.Domain):
		name = bare + "."
	case trusted:
		name = bare + "." + n.Domain + "."
	default:
		host, _, _ := strings.Cut(bare, ".")
		name = host + "." + n.Domain + "."
	}
	if _, err := (dhcpv6.FQDN{Name: name}).AppendData(nil); err != nil {
		return ""
	}
	return name
}

// validHostName applies RFC 1123 §2.1 to a valid domain name, so that a client cannot
// name itself after a service, or as if it were an option of some command.
func validHostName(name string) bool {
	dotted := "." + name + "."
	return !strings.Contains(name, "_") && !strings.Contains(dotted, ".-") && !strings.Contains(dotted, "-.")
}

func (p *plan) nameFlags(asked dhcpv6.FQDNFlags, hasName bool) dhcpv6.FQDNFlags {
	flags := asked & dhcpv6.FQDNServerUpdates
	switch {
	case p.HonorNoDNS && asked&dhcpv6.FQDNNoDNS != 0:
		flags = dhcpv6.FQDNNoDNS | dhcpv6.FQDNNoServerUpdates
	case !p.DNSUpdates || !hasName || asked&dhcpv6.FQDNNoServerUpdates != 0:
		flags = dhcpv6.FQDNNoServerUpdates
	}
	if (flags^asked)&dhcpv6.FQDNServerUpdates != 0 {
		flags |= dhcpv6.FQDNOverridden
	}
	return flags
}
