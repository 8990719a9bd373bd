package labcmd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/lab"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
)

const (
	optionRDNSS, optionDNSSL = 25, 31 // RFC 8106 §5
	optionHeaderLen          = 8
	// The C library uses no more than these.
	maxNameServers, maxSearchDomains = 3, 6
)

// resolver is what the last Router Advertisement said of names.
type resolver struct {
	servers []netip.Addr
	search  []string
}

// String returns a resolv.conf.
func (r resolver) String() string {
	text := "# From the Router Advertisements in the lab (RFC 8106).\n"
	for _, server := range r.servers {
		text += fmt.Sprintln("nameserver", server)
	}
	if len(r.search) > 0 {
		text += fmt.Sprintln("search", strings.Join(r.search, " "))
	}
	return text
}

// hear returns r after one option of an advertisement.
func (r resolver) hear(option []byte) resolver {
	if len(option) < optionHeaderLen {
		return r
	}
	body := option[optionHeaderLen:]
	if withdrawn := binary.BigEndian.Uint32(option[4:]) == 0; withdrawn {
		body = nil
	}
	switch option[0] {
	case optionRDNSS:
		r.servers = nil
		for raw := range slices.Chunk(body, 16) {
			if server, ok := netip.AddrFromSlice(raw); ok && len(r.servers) < maxNameServers {
				r.servers = append(r.servers, ipv6.Zoned(server, lab.MachineInterface))
			}
		}
	case optionDNSSL:
		r.search = nil
		for at := 0; at < len(body) && len(r.search) < maxSearchDomains; {
			name, next, err := dns.UnpackDomainName(body, at)
			if name = strings.TrimSuffix(name, "."); err != nil || !nd.IsSearchDomain(name) { // the padding too
				break
			}
			r.search, at = append(r.search, name), next
		}
	}
	return r
}

// followNameServers keeps /etc/resolv.conf up to date. The kernel does nothing with
// these options but hand them to whoever listens, each in a struct nduseroptmsg.
func (m *machine) followNameServers() error {
	const headerLen = unix.SizeofNdUseroptmsg
	m.resolver.Store(&resolver{})
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_ND_USEROPT)
	if err != nil {
		return err
	}
	go func() {
		for {
			messages, _, err := socket.Receive()
			if err != nil && !errors.Is(err, unix.ENOBUFS) { // the next advertisement repeats what was lost
				return
			}
			for _, message := range messages {
				if data := message.Data; message.Header.Type == unix.RTM_NEWNDUSEROPT && len(data) >= headerLen {
					m.hear(data[headerLen:min(len(data), headerLen+int(binary.NativeEndian.Uint16(data[2:])))])
				}
			}
		}
	}()
	return nil
}

func (m *machine) hear(option []byte) {
	old := m.resolver.Load()
	// If the file cannot be written, the next advertisement tries again.
	if next := old.hear(option); next.String() != old.String() && writePublic("/etc/resolv.conf", next.String()) == nil {
		m.resolver.Store(&next)
	}
}
