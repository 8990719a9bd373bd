// Package provider plays an access network with the habits that people report
// of real ones. Its DHCPv6 answers are written by hand, so that they can be wrong.
package provider

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// WWW answers pings behind the provider.
var WWW = netip.MustParseAddr("2001:db8:ffff::80")

// Refusal is what a provider says of a prefix that it no longer routes.
type Refusal uint8

// The refusals.
const (
	ZeroLifetimes Refusal = iota
	NoPrefixAvail
	NoBinding
)

// Habits make a provider. The zero value delegates a /56, and advertises.
type Habits struct {
	Bits         int  // of the prefix for each IA_PD
	PrefixOnly   bool // ignores a Solicit that has an IA_NA
	Excludes     bool // the first /64, by Prefix Exclude
	UsesFirst64  bool // as the on-link prefix of the WAN
	NumbersLink  bool // with a /64 that changes when the block does
	OnlyAnswers  bool // sends no advertisement unasked
	Silent       bool // sends none at all
	TrailingJunk bool // ends each answer with option 0 and a stray byte
	MTU          int  // in advertisements
	Refusal      Refusal
}

// Provider is the far end of a WAN.
type Provider struct {
	*stack.Stack
	link *stack.Interface
	t    testing.TB

	mu     sync.Mutex
	habits Habits
	block  uint16   // the third group of its addresses
	ias    []uint32 // the nth has the nth prefix of the block
	onLink []nd.AdvertisedPrefix
	heard  []dhcpv6.Message
}

// Start runs a provider on port until the test ends.
func Start(t testing.TB, port *vswitch.Port, habits Habits) *Provider {
	p := &Provider{Stack: stack.New(stack.Config{Forward: true, Seed: 99}), t: t, block: 1}
	t.Cleanup(func() { p.Close() })
	var err error
	p.link, err = p.AddInterface(port, stack.InterfaceConfig{Addresses: []netip.Prefix{netip.PrefixFrom(WWW, 128)}, DADProbes: -1})
	require.NoError(t, err)
	if habits.OnlyAnswers {
		port.SetFilter(func(d vswitch.Direction, frame []byte) bool { return d != vswitch.Sent || !isMulticastAdvert(frame) })
	}
	socket, err := p.link.ListenUDP(dhcpv6.ServerPort, dhcpv6.AllRelaysAndServers())
	require.NoError(t, err)
	p.SetHabits(habits)
	go p.serve(socket)
	return p
}

func isMulticastAdvert(frame []byte) bool {
	const nextHeaderAt, typeAt, routerAdvert = 20, 54, 134
	return len(frame) > typeAt && frame[0]&1 != 0 && ipv6.Protocol(frame[nextHeaderAt]) == ipv6.ProtoICMP && frame[typeAt] == routerAdvert
}

// SetHabits changes all of them but OnlyAnswers.
func (p *Provider) SetHabits(habits Habits) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.habits = habits; habits.Bits == 0 {
		p.habits.Bits = 56
	}
	p.advertise()
}

// Renumber stops routing the block, takes the next, and tells no client.
func (p *Provider) Renumber() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, route := range p.link.State().Routes {
		if route.Router.IsValid() {
			require.NoError(p.t, p.link.RemoveRoute(route))
		}
	}
	p.block++
	p.ias = nil
	p.advertise()
}

// Block returns the /48 that prefixes are delegated from now.
func (p *Provider) Block() netip.Prefix {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.part(48, 0)
}

// Gateway returns the provider's link-local address.
func (p *Provider) Gateway() netip.Addr {
	addrs := p.link.Addrs()
	return addrs[slices.IndexFunc(addrs, netip.Addr.IsLinkLocalUnicast)]
}

// Heard returns the messages since the last call.
func (p *Provider) Heard() (messages []dhcpv6.Message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	messages, p.heard = p.heard, nil
	return messages
}

func (p *Provider) part(bits, n int) netip.Prefix {
	addr := [16]byte{0x20, 0x01, 0x0d, 0xb8}
	binary.BigEndian.PutUint32(addr[4:], uint32(p.block)<<16|uint32(n)<<(64-bits))
	return netip.PrefixFrom(netip.AddrFrom16(addr), bits)
}

func (p *Provider) advertise() {
	if p.habits.Silent {
		return
	}
	var current []nd.AdvertisedPrefix
	if p.habits.UsesFirst64 {
		current = append(current, nd.AdvertisedPrefix{Prefix: p.part(64, 0)})
	} else if p.habits.NumbersLink {
		current = append(current, nd.AdvertisedPrefix{Prefix: p.part(64, 0xffff)})
	}
	a := nd.Advertisement{MTU: p.habits.MTU, Prefixes: slices.Clone(current)}
	for _, old := range p.onLink {
		if !slices.Contains(current, old) {
			a.Prefixes = append(a.Prefixes, nd.AdvertisedPrefix{Prefix: old.Prefix, Valid: nd.Lifetime{Until: time.Now()}})
		}
	}
	p.onLink = current
	require.NoError(p.t, p.link.Advertise(a))
}

func (p *Provider) serve(socket net.PacketConn) {
	buffer := make([]byte, 1500)
	for {
		n, from, err := socket.ReadFrom(buffer)
		if err != nil {
			return
		}
		m, err := dhcpv6.Parse(slices.Clone(buffer[:n]))
		if err != nil {
			continue
		}
		if answer := p.answer(m, from.(*net.UDPAddr).AddrPort().Addr()); answer != nil {
			_, _ = socket.WriteTo(answer, from) // the client asks again
		}
	}
}

func (p *Provider) answer(m dhcpv6.Message, from netip.Addr) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.heard = append(p.heard[max(0, len(p.heard)-100):], m)
	if p.habits.PrefixOnly && m.Options.Has(dhcpv6.CodeIANA) {
		return nil
	}
	client, _ := dhcpv6.Get[dhcpv6.ClientID](m.Options)
	reply := dhcpv6.Message{Type: dhcpv6.Reply, ID: m.ID, Options: dhcpv6.Options{client, dhcpv6.ServerID(dhcpv6.NewDUIDEN(32473, []byte{1}))}}
	if m.Type == dhcpv6.Solicit {
		reply.Type = dhcpv6.Advertise
	}
	for ia := range m.Options.IAs() {
		if ia.Type == dhcpv6.IAPD {
			reply.Options = append(reply.Options, p.delegate(m, ia, from))
		} else {
			reply.Options = append(reply.Options, refused(ia, dhcpv6.NoAddrsAvail))
		}
	}
	wire, err := reply.Append(nil)
	if err != nil {
		p.t.Error(err)
	}
	if p.habits.TrailingJunk {
		wire = append(wire, 0, 0, 0, 0, 0)
	}
	return wire
}

func refused(ia dhcpv6.IA, why dhcpv6.StatusCode) dhcpv6.IA {
	return dhcpv6.IA{Type: ia.Type, ID: ia.ID, Options: dhcpv6.Options{dhcpv6.Status{Result: why}}}
}

func (p *Provider) delegate(m dhcpv6.Message, asked dhcpv6.IA, from netip.Addr) dhcpv6.IA {
	ia := dhcpv6.IA{Type: dhcpv6.IAPD, ID: asked.ID, T1: 1800, T2: 2880}
	extends := m.Type == dhcpv6.Renew || m.Type == dhcpv6.Rebind
	if !slices.Contains(p.ias, asked.ID) {
		switch {
		case !extends:
			p.ias = append(p.ias, asked.ID)
		case p.habits.Refusal == NoPrefixAvail:
			return refused(asked, dhcpv6.NoPrefixAvail)
		case p.habits.Refusal == NoBinding:
			return refused(asked, dhcpv6.NoBinding)
		default:
			for old := range dhcpv6.All[dhcpv6.IAPrefix](asked.Options) {
				ia.Options = append(ia.Options, dhcpv6.IAPrefix{Prefix: old.Prefix})
			}
			return ia
		}
	}
	lease := dhcpv6.IAPrefix{Prefix: p.part(p.habits.Bits, slices.Index(p.ias, asked.ID)), Preferred: 3600, Valid: 7200}
	if p.habits.Excludes {
		exclude, _ := dhcpv6.NewPrefixExclude(lease.Prefix, netip.PrefixFrom(lease.Prefix.Addr(), 64))
		lease.Options = dhcpv6.Options{exclude}
	}
	_ = p.link.AddRoute(ipv6.Route{Prefix: lease.Prefix, Router: from}) // a wrong one shows in the test
	ia.Options = dhcpv6.Options{lease}
	return ia
}
