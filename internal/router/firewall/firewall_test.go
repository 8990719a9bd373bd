package firewall

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tun"
)

const insider, outsider = "2001:db8:1::10", "2001:db8:2::80"

// verdict filters a packet that is on its way across the router.
func verdict(t *testing.T, src, dst string, next ipv6.Protocol, parts ...[]byte) stack.Verdict {
	f := New("wan", func(ipv6.Protocol, netip.AddrPort) bool { return false })
	f.SetInside([]netip.Prefix{netip.MustParsePrefix("2001:db8:1::/48")})
	in, out := "wan", "lan"
	if src == insider {
		in, out = out, in
	}
	payload := slices.Concat(parts...)
	p, err := ipv6.Parse(tun.FrameOf(slices.Concat(
		[]byte{0x60, 0, 0, 0, 0, uint8(len(payload)), uint8(next), 64},
		netip.MustParseAddr(src).AsSlice(), netip.MustParseAddr(dst).AsSlice(), payload,
	)), in)
	require.NoError(t, err)
	return f.Filter(&p, out)
}

func ping() []byte { return []byte{128, 0, 0, 0, 0, 1, 0, 1} }

func TestOnlyATrueLaterFragmentPassesUnread(t *testing.T) {
	first := func(next ipv6.Protocol) []byte { return []byte{uint8(next), 0, 0, 1, 0, 0, 0, 7} }
	later := []byte{uint8(ipv6.ProtoTCP), 0, 0, 8, 0, 0, 0, 7}
	options := func(next ipv6.Protocol) []byte { return []byte{uint8(next), 0, 1, 4, 0, 0, 0, 0} }
	inbound := func(next ipv6.Protocol, parts ...[]byte) stack.Verdict {
		return verdict(t, outsider, insider, next, parts...)
	}
	assert.Equal(t, stack.Pass, inbound(ipv6.ProtoFragment, first(ipv6.ProtoICMP), ping()))
	assert.Equal(t, stack.Pass, inbound(ipv6.ProtoFragment, later, ping()))
	assert.Equal(t, stack.Pass, inbound(ipv6.ProtoDestOptions, options(ipv6.ProtoFragment), later, ping()))
	assert.Equal(t, stack.Discard, inbound(ipv6.ProtoFragment, first(ipv6.ProtoDestOptions), options(ipv6.ProtoTCP)))
	assert.Equal(t, stack.Discard, inbound(ipv6.ProtoFragment, first(ipv6.ProtoDestOptions), options(ipv6.ProtoFragment)))
	assert.Equal(t, stack.Discard, inbound(ipv6.ProtoFragment, first(ipv6.ProtoFragment), later))
}

func TestRoutingType0DoesNotCross(t *testing.T) {
	for kind, want := range map[uint8]stack.Verdict{0: stack.Discard, 2: stack.Pass} {
		routing := append([]byte{uint8(ipv6.ProtoICMP), 2, kind, 1, 0, 0, 0, 0}, netip.MustParseAddr("2001:db8:1::11").AsSlice()...)
		assert.Equal(t, want, verdict(t, outsider, insider, ipv6.ProtoRouting, routing, ping()))
		assert.Equal(t, want, verdict(t, insider, outsider, ipv6.ProtoRouting, routing, ping()))
	}
}

func TestAddressesThatAreNotPublicDoNotCross(t *testing.T) {
	for _, a := range []string{"fd00::1", "fec0:0:0:ffff::1", "::192.0.2.1", "2001:10::1"} {
		assert.Equal(t, stack.Prohibit, verdict(t, insider, a, ipv6.ProtoICMP, ping()), a)
		assert.Equal(t, stack.RefuseSource, verdict(t, a, insider, ipv6.ProtoICMP, ping()), a)
	}
	assert.Equal(t, stack.Pass, verdict(t, insider, "64:ff9b::192.0.2.1", ipv6.ProtoICMP, ping()))
}
