package nd

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/ipv6"
)

// dad is the progress of Duplicate Address Detection on one address: we ask who
// has it, and take silence for an answer (RFC 4862 §5.4).
type dad struct {
	next      time.Time // zero unless DAD is running
	probes    int       // still to send
	nonce     []byte
	listening bool // to the address's solicited-node group
}

func (n *Interface) startDAD(now time.Time, a *address, delay time.Duration) {
	const nonceLen = 6
	if n.Running() {
		a.dad.next, a.dad.probes = now.Add(delay), n.cfg.DADProbes
		a.dad.nonce = binary.BigEndian.AppendUint64(nil, n.cfg.Rand.Uint64())[:nonceLen]
		if a.dad.probes == 0 {
			a.dad.next = now
		}
	}
	n.setState(a, Tentative, "another node might have it (RFC 4862 §5.4)")
	n.review(now, a)
}

func (n *Interface) stepDAD(now time.Time, a *address) {
	group := ipv6.SolicitedNode(a.Addr)
	if !a.dad.listening {
		// Join first, or a snooping switch would keep a rival's probe from us
		// (RFC 4862 §5.4.2).
		a.dad.listening = true
		n.link.JoinGroup(group)
	}
	if a.dad.probes == 0 {
		n.passDAD(now, a)
		return
	}
	a.dad.probes--
	a.dad.next = now.Add(n.retransTimer)
	probe := neighborSolicit{target: a.Addr, nonce: a.dad.nonce}
	n.send(now, netip.IPv6Unspecified(), group, probe.message(), "checking that no other node has the address (RFC 4862 §5.4.2)")
}

func (n *Interface) stopListening(a *address) {
	if a.dad.listening {
		a.dad.listening = false
		n.link.LeaveGroup(ipv6.SolicitedNode(a.Addr))
	}
}

func (n *Interface) passDAD(now time.Time, a *address) {
	a.dad.next = time.Time{}
	n.assign(now, a, "no other node claimed it (RFC 4862 §5.4)")
	switch {
	case a.Addr.IsLinkLocalUnicast():
		n.startSoliciting(now)
	case !n.cfg.Bare:
		hello := neighborAdvert{target: a.Addr, mac: n.cfg.MAC}
		n.send(now, a.Addr, netip.IPv6LinkLocalAllRouters(), hello.message(),
			"telling routers of the new address, so that the first answers need not wait (RFC 9131 §4.1)")
	}
}

// onRivalProbe handles a probe for an address that we are probing for too.
func (n *Interface) onRivalProbe(now time.Time, a *address, probe neighborSolicit) error {
	// Some links hand our own multicast back. The source MAC cannot tell: a
	// clone of this machine would have the same one.
	if len(probe.nonce) > 0 && bytes.Equal(probe.nonce, a.dad.nonce) {
		return drop.NDOwnProbe
	}
	n.failDAD(now, a, "another node is probing for it (RFC 4862 §5.4.3)")
	return nil
}

// failDAD gives up an address that another node has (RFC 4862 §5.4.5).
func (n *Interface) failDAD(now time.Time, a *address, why string) {
	formed := a.Origin == LinkLocal || a.Origin == SLAAC
	switch {
	case a.Origin == DHCP: // the client declines it and gets another
		n.removeAddress(a, Duplicate, why)
	case formed && !n.cfg.EUI64 && a.attempts < identifierRetries:
		n.removeAddress(a, Duplicate, why)
		prefix, _ := a.Addr.Prefix(64)
		n.autoconfigure(now, &address{Address: a.Address, attempts: a.attempts + 1}, prefix, n.jitter(identifierDelay))
	default:
		// It stays listed, so that the user sees it and the next advertisement
		// does not form it again.
		a.dad.next = time.Time{}
		n.stopListening(a)
		n.setState(a, Duplicate, why)
		if a.Origin == LinkLocal && n.cfg.EUI64 {
			n.Down(now) // the MAC address must be a duplicate too, and nothing can work
		}
	}
}
