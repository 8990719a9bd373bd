package configfile

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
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

// readClient has the keys of the host's DHCP flags.
func readClient(c *client.Config, t *table) {
	const maxIAs = 16
	c.Prefixes = int(t.get("prefixes").number(1, maxIAs))
	c.PrefixLen = int(t.get("prefix-length").number(1, 64))
	c.Addresses = int(t.get("addresses").number(1, maxIAs))
	c.NoAddress = t.get("no-address").flag()
	if t.get("request-temporary").flag() {
		c.TemporaryAddresses = 1
	}
	c.RapidCommit = t.get("rapid-commit").flag()
	c.ServerUnicast = t.get("server-unicast").flag()
	c.Routerless = t.get("routerless").flag()
	c.MultipleServers = t.get("multiple-servers").flag()
	c.NoReconfigure = t.get("no-reconfigure").flag()
	c.DUID = parsed(t.get("duid"), dhcpv6.ParseDUID)
	c.Hostname = strings.TrimSpace(t.get("hostname").text())
	c.DNSUpdate = parsed(t.get("dns-update"), parseDNSUpdate)
	c.RequestOptions = parsedList(t.get("request-option"), ParseOptionCode)
	c.AuthKeys = tables(t.get("auth-key"), readKey)
	c.SendOptions = slices.Concat(parsedList(t.get("vendor-class"), parseVendorClass), parsedList(t.get("send-option"), parseRawOption))
	if classes := t.get("user-class"); classes.present() {
		if c.SendOptions.Has(dhcpv6.CodeUserClass) {
			classes.fail("send-option has a user class too; leave out one of them")
		}
		c.SendOptions = append(c.SendOptions, dhcpv6.UserClass(parsedList(classes, ParseOpaque)))
	}
}

func parseDNSUpdate(text string) (client.DNSUpdate, error) {
	who, ok := map[string]client.DNSUpdate{
		"server": client.ServerUpdates, "client": client.ClientUpdates, "not-server": client.NoServerUpdates, "nobody": client.NoDNS,
	}[strings.ToLower(text)]
	if !ok {
		return who, fmt.Errorf("%q updates nothing; use server, client, not-server or nobody", text)
	}
	return who, nil
}

func parseVendorClass(text string) (dhcpv6.Option, error) {
	number, class, _ := strings.Cut(text, ",")
	enterprise, err := strconv.ParseUint(strings.TrimSpace(number), 10, 32)
	if err != nil || class == "" {
		return nil, errors.New(`begin with an IANA enterprise number and a comma, as in "32473,example"`)
	}
	class, err = ParseOpaque(class)
	return dhcpv6.VendorClass{Enterprise: uint32(enterprise), Classes: []string{class}}, err
}

func parseRawOption(text string) (dhcpv6.Option, error) {
	number, bytes, _ := strings.Cut(strings.ToLower(text), ",")
	code, err := strconv.ParseUint(strings.TrimSpace(number), 10, 16)
	if bytes = strings.TrimSpace(bytes); err != nil || code == 0 || !strings.HasPrefix(bytes, "0x") {
		return nil, errors.New(`give a code from 1 to 65535, a comma, and bytes after "0x", as in "65001,0x01ff"`)
	}
	data, err := ParseHex(bytes)
	return dhcpv6.RawOption{Number: dhcpv6.Code(code), Data: data}, err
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
