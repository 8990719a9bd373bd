package client

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6"
)

// sendsClientID reports whether a message carries our DUID (RFC 7844 §4.3.1).
func (m *machine) sendsClientID(msgType dhcpv6.MessageType) bool {
	return msgType != dhcpv6.InformationRequest || !m.config.Anonymous
}

// shuffle keeps the order of a list from giving away an anonymous client's
// software (RFC 7844 §4.1, §4.6).
func shuffle[T any](m *machine, list []T) {
	if m.config.Anonymous {
		m.rand.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	}
}

// askForLeases builds the body of a Solicit, Request, Renew or Rebind. An empty
// IA names what the Advertise, if there is one, had for it.
func (s *session) askForLeases(advertise *answer) dhcpv6.Options {
	config := s.m.config
	var opts dhcpv6.Options
	for _, ia := range s.IAs {
		if !ia.requestable() || s.omits(ia) {
			continue
		}
		if advertise != nil && !ia.hasLeases() {
			ia.Leases = advertise.forIA(ia).leases
		}
		if !ia.hasLeases() {
			ia.Leases = s.hints(ia)
		}
		opts = append(opts, ia.option())
	}
	codes := []dhcpv6.Code{dhcpv6.CodeSolMaxRT}
	if opts.Has(dhcpv6.CodeIAPD) {
		codes = append(codes, dhcpv6.CodePrefixExclude) // RFC 6603 §4.1.
	}
	if config.Routerless {
		codes = append(codes, dhcpv6.CodeAddrParams)
	}
	if config.Hostname != "" {
		opts = append(opts, config.fqdn())
		codes = append(codes, dhcpv6.CodeFQDN)
	}
	return append(opts, s.m.askForOptions(codes...)...)
}

// hints returns what an empty IA would like (RFC 9915 §18.2.1, RFC 8168 §3.1). An
// ended lease is soon left out, in case it is the reason that nobody answers.
func (s *session) hints(ia IA) (hints []Lease) {
	const transmissionsWithEnded = 3
	if ia.ended.IsValid() && s.exchange.transmissions <= transmissionsWithEnded {
		hints = append(hints, Lease{Prefix: ia.ended})
	}
	bits := s.m.prefixHint()
	lengthIsNamed := len(hints) > 0 && ia.ended.Bits() == bits
	if ia.Type == dhcpv6.IAPD && bits > 0 && !lengthIsNamed {
		hints = append(hints, Lease{Prefix: netip.PrefixFrom(netip.IPv6Unspecified(), bits)})
	}
	return hints
}

// askForOptions builds what every message that wants configuration carries.
func (m *machine) askForOptions(codes ...dhcpv6.Code) dhcpv6.Options {
	codes = append(codes, dhcpv6.CodeDNSServers, dhcpv6.CodeDomainSearch)
	for _, code := range m.config.RequestOptions {
		// RFC 9915 §21.23: only an Information-request may ask for the refresh time.
		if code != dhcpv6.CodeRefreshTime && !slices.Contains(codes, code) {
			codes = append(codes, code)
		}
	}
	slices.Sort(codes)
	shuffle(m, codes)
	opts := dhcpv6.Options{dhcpv6.OptionRequest(codes)}
	if m.config.acceptsReconfigure() {
		opts = append(opts, dhcpv6.ReconfigureAccept{})
	}
	return append(opts, m.config.SendOptions...)
}

func (c *Config) fqdn() dhcpv6.FQDN {
	name := c.Hostname
	if strings.Contains(name, ".") && !strings.HasSuffix(name, ".") {
		name += "."
	}
	return dhcpv6.FQDN{Flags: c.DNSUpdate.flags(), Name: name}
}
