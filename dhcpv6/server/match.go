package server

import (
	"bytes"
	"slices"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6"
)

// matcher is a list of Matches. Long lists name single clients, so those
// entries are indexed.
type matcher struct {
	byDUID map[dhcpv6.DUID]int
	byMAC  map[string]int
	others []numberedMatch
}

type numberedMatch struct {
	Match
	number int
}

// add reports false if the list already names that client.
func (l *matcher) add(m Match, number int) bool {
	if l.byDUID == nil {
		l.byDUID, l.byMAC = map[dhcpv6.DUID]int{}, map[string]int{}
	}
	var seen bool
	needsBoth := m.DUID != "" && m.HardwareAddr != nil
	switch {
	case m.readsOptions() || needsBoth:
		l.others = append(l.others, numberedMatch{m, number})
	case m.DUID != "":
		_, seen = l.byDUID[m.DUID]
		l.byDUID[m.DUID] = number
	default:
		_, seen = l.byMAC[string(m.HardwareAddr)]
		l.byMAC[string(m.HardwareAddr)] = number
	}
	return !seen
}

func (l *matcher) empty() bool { return l.byDUID == nil }

// find returns the number of the entry that describes the client most closely.
func (l *matcher) find(r *Request) (int, bool) {
	if l.empty() {
		return 0, false
	}
	if number, ok := l.byDUID[r.Client]; ok {
		return number, true
	}
	if number, ok := l.byMAC[string(r.HardwareAddr)]; ok {
		return number, true
	}
	for _, m := range l.others {
		if m.matches(r) {
			return m.number, true
		}
	}
	return 0, false
}

func (m Match) readsOptions() bool {
	return m.UserClass != "" || m.VendorClass != "" || m.Enterprise != 0 || len(m.Arch) > 0 || m.InterfaceID != "" || m.RemoteID != ""
}

func (m Match) matches(r *Request) bool {
	opts := r.Message.Options
	users, _ := dhcpv6.Get[dhcpv6.UserClass](opts)
	return m.matchesDUID(r) && m.matchesHardwareAddr(r) && hasClass(users, m.UserClass) &&
		m.matchesVendor(opts) && m.matchesArch(opts) && m.matchesRelays(r.Relays)
}

func (m Match) matchesDUID(r *Request) bool { return m.DUID == "" || m.DUID == r.Client }

func (m Match) matchesHardwareAddr(r *Request) bool {
	return m.HardwareAddr == nil || bytes.Equal(m.HardwareAddr, r.HardwareAddr)
}

func (m Match) matchesArch(opts dhcpv6.Options) bool {
	archs, _ := dhcpv6.Get[dhcpv6.ClientArch](opts)
	return len(m.Arch) == 0 || slices.ContainsFunc(archs, func(a uint16) bool { return slices.Contains(m.Arch, a) })
}

func (m Match) matchesVendor(opts dhcpv6.Options) bool {
	for vendor := range dhcpv6.All[dhcpv6.VendorClass](opts) {
		enterpriseMatches := m.Enterprise == 0 || m.Enterprise == vendor.Enterprise
		if enterpriseMatches && hasClass(vendor.Classes, m.VendorClass) {
			return true
		}
	}
	return m.Enterprise == 0 && m.VendorClass == ""
}

func (m Match) matchesRelays(layers []dhcpv6.RelayMessage) bool {
	interfaceOK := m.InterfaceID == ""
	remoteOK := m.RemoteID == ""
	for _, layer := range layers {
		interfaceID, _ := layer.Options.Data(dhcpv6.CodeInterfaceID)
		remoteID, _ := dhcpv6.Get[dhcpv6.RemoteID](layer.Options)
		interfaceOK = interfaceOK || string(interfaceID) == m.InterfaceID
		remoteOK = remoteOK || string(remoteID.ID) == m.RemoteID
	}
	return interfaceOK && remoteOK
}

func hasClass(classes []string, want string) bool {
	if want == "" {
		return true
	}
	start, wildcard := strings.CutSuffix(want, "*")
	if !wildcard {
		return slices.Contains(classes, want)
	}
	return slices.ContainsFunc(classes, func(class string) bool { return strings.HasPrefix(class, start) })
}
