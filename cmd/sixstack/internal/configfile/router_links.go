package configfile

import (
	"math"
	"slices"
	"strings"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/ipv6"
)

// DeviceKind says how a router's link is opened. It is the key that names the device.
type DeviceKind string

// The kinds.
const (
	TAPDevice DeviceKind = "tap"
	TUNDevice DeviceKind = "tun"
	Interface DeviceKind = "iface"
)

// RouterLink is a device, and the settings that take opening it again to change.
type RouterLink struct {
	Name     string
	Kind     DeviceKind
	Upstream bool
	MAC      string
	MTU      int
}

// Links returns the LANs, and then the WAN if there is one.
func (r Router) Links() (links []RouterLink) {
	for n, name := range r.LANs {
		links = append(links, RouterLink{Name: name, Kind: r.Kinds[name], MAC: r.Config.LANs[n].MAC.String()})
	}
	if r.WAN != "" {
		links = append(links, RouterLink{r.WAN, r.Kinds[r.WAN], true, r.Config.MAC.String(), r.Config.MTU})
	}
	return links
}

// readDevice takes the one key that names a link's device.
func (r *Router) readDevice(t *table, kinds ...DeviceKind) (name string) {
	for _, kind := range kinds {
		v := t.get(string(kind))
		if !v.present() {
			continue
		}
		if name != "" {
			v.fail("a link has one device; leave out this or the %s", r.Kinds[name])
		}
		if name = device(v); name == r.WAN || slices.Contains(r.LANs, name) {
			v.fail("%s is used twice; give each link its own device", name)
		}
		r.Kinds[name] = kind
	}
	if name == "" {
		t.fail(`the device is missing; add tap = "tap0", or iface = "eth0"`)
	}
	return name
}

func (r *Router) readWAN(t *table) {
	c := &r.Config
	r.WAN = r.readDevice(t, TAPDevice, TUNDevice, Interface)
	c.MAC = parsed(t.get("mac"), parseMAC)
	c.MTU = int(t.get("mtu").number(ipv6.MinMTU, math.MaxUint16))
	c.Gateway = parsed(t.get("gateway").fills("Gateway"), ParseAddr)
	t.paths["Client"] = t.path
	readClient(&c.Client, t)
}

func (r *Router) readLAN(lan *sixstack.LAN, t *table) {
	r.LANs = append(r.LANs, r.readDevice(t, TAPDevice, Interface))
	lan.MAC = parsed(t.get("mac"), parseMAC)
	lan.MTU = int(t.get("mtu").number(ipv6.MinMTU, math.MaxUint16))
	lan.DHCP = parsed(t.get("dhcp"), ParseLANMode)
	slaac := t.get("slaac")
	lan.NoSLAAC = slaac.present() && !slaac.flag()
	lan.Delegate = int(t.get("delegate").fills("Delegate").number(1, 64))
	lan.NoDelegation = t.get("no-delegation").flag()
	lan.PreferDelegation = t.get("prefer-delegation").flag()
	lan.Hosts = tables(t.get("host").fills("Hosts"), func(h *sixstack.StaticHost, t *table) {
		h.MAC = parsed(t.get("mac"), parseMAC)
		h.DUID = parsed(t.get("duid"), dhcpv6.ParseDUID)
		h.Address = parsed(t.get("address"), ParseAddr)
		h.Name = strings.TrimSpace(t.get("name").text())
	})
}
