//go:build linux && (amd64 || arm64)

package stacks

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

func TestClientWithKeaExclusionAndRawOptions(t *testing.T) {
	l := newLab(t)
	h := l.addClient()
	l.LinkLocal("br0")
	// Only a client that sends the user class "lab" gets a prefix.
	kea := l.StartKea(`{"Dhcp6": {
		"interfaces-config": {"interfaces": ["br0"]}, "preferred-lifetime": 300, "valid-lifetime": 600,
		"client-classes": [{"name": "lab", "test": "option[15].hex == 0x00036c6162"}],
		"subnet6": [{"id": 1, "subnet": "2001:db8:1::/64", "interface": "br0", "client-class": "lab",
			"pd-pools": [{"prefix": "2001:db8:dead:bee0::", "prefix-len": 59, "delegated-len": 59,
				"excluded-prefix": "2001:db8:dead:beef::", "excluded-prefix-len": 64}]}]}}`)
	stopCapture := l.Capture("veth0")

	p := h.start("--request-prefix", "--no-address", "--hook", "env", "--send-option", "15,0x00036c6162", "--send-option", "65001,0xc0ffee")
	p.WaitFor(`prefixes \[2001:db8:dead:bee0::/59\] without \[2001:db8:dead:beef::/64\]`, netlab.Patience)
	p.WaitFor(`^SIXSTACK_EXCLUDED_PREFIXES=2001:db8:dead:beef::/64$`, netlab.Patience)
	require.NoError(t, p.Stop())
	kea.WaitFor(`DHCP6_RELEASE_PD .*2001:db8:dead:bee0::/59 .*released properly`, netlab.Patience)

	capture := stopCapture()
	raw := netlab.Tshark(t, capture, `dhcpv6.option.type == 15 && dhcpv6 contains fd:e9:00:03:c0:ff:ee`, "dhcpv6.msgtype", "dhcpv6.userclass.opaque_data")
	require.Subset(t, raw, []string{"1\t6c6162", "3\t6c6162"}, "in the Solicit and the Request")
	released := netlab.Tshark(t, capture, "dhcpv6.msgtype == 8", "dhcpv6.pd_exclude.pref_len", "dhcpv6.pd_exclude.subnet_id")
	require.Contains(t, released, "64\t78")
}
