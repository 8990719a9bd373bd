package configfile

import (
	"cmp"
	"math"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

func (f *File) read(t *table) {
	f.kinds = map[string]DeviceKind{}
	defer func() { f.kinds = nil }() // It is no part of the settings.
	f.StateDir = t.get("state-dir").text()
	f.Metrics = parsed(t.get("metrics"), ParseListenAddr)
	f.Hook = t.get("hook").text()
	f.InstallRoutes = t.get("install-routes").flag()
	f.Store = storeURL(t.get("store"))
	f.Group = parsed(t.get("group"), ParseGroup)
	c := &f.Server
	c.DUID = parsed(t.get("duid"), dhcpv6.ParseDUID)
	c.Preference = uint8(t.get("preference").number(0, math.MaxUint8))
	c.RapidCommit = t.get("rapid-commit").flag()
	reconfigure := t.get("reconfigure")
	c.NoReconfigure = reconfigure.present() && !reconfigure.flag()
	c.Quarantine = t.get("quarantine").duration()
	c.LeasesPerClient = int(t.get("leases-per-client").fills("LeasesPerClient").number(1, math.MaxInt32))
	c.MaxLeases = int(t.get("max-leases").number(1, math.MaxInt32))
	c.HonorNoDNS = t.get("honor-no-dns").flag()
	c.ReservedNames = list(t.get("reserved-names").fills("ReservedNames"), value.text)
	c.Lifetimes = lifetimes(t)
	c.Options = options(t)
	if names := t.get("names"); names.present() {
		names.table(f.Names.read)
	}

	tables(t.get("tap"), f.readTAP)
	list(t.get("listen"), f.addIface)
	networks := t.get("network").fills("Networks")
	c.Networks = tables(networks, f.readNetwork)
	if len(c.Networks) == 0 {
		networks.fail("there is nothing to serve; add a [[network]] with an iface")
	} else if len(f.Ifaces)+len(f.TAPs) == 0 {
		networks.fail(`there is nowhere to listen; give a network an iface, or for relays set listen = ["eth0"] at the top`)
	}
}

func (f *File) readTAP(tap *TAP, t *table) {
	name := t.get("name").required(`"tap0"`)
	if tap.Name = device(name); f.kinds[tap.Name] == TAPDevice {
		name.fail("%s is listed twice; merge its entries", tap.Name)
	}
	tap.MAC = parsed(t.get("mac"), parseMAC)
	tap.Addresses = parsedList(t.get("addresses"), ParsePrefix)
	tap.Gateways = parsedList(t.get("gateways"), ParseAddr)
	f.TAPs, f.kinds[tap.Name] = append(f.TAPs, *tap), TAPDevice
}

func (f *File) addIface(v value) string {
	name := device(v)
	if f.kinds[name] == TAPDevice {
		v.fail("%s is a TAP of this server's too; name it in one way only", name)
	}
	if name != "" && f.kinds[name] == "" {
		f.Ifaces, f.kinds[name] = append(f.Ifaces, name), Interface
	}
	return name
}

func (f *File) addTAP(v value) string {
	name := device(v)
	if f.kinds[name] == Interface {
		v.fail("%s is an iface of this server's too; name it in one way only", name)
	}
	if name != "" && f.kinds[name] == "" {
		f.TAPs, f.kinds[name] = append(f.TAPs, TAP{Name: name}), TAPDevice
	}
	return name
}

func device(v value) string {
	name := parsed(v, func(s string) (string, error) { return s, nil })
	if v.present() && name == "" {
		v.fail(`the name is empty; give a device such as "eth0"`)
	}
	return name
}

func (f *File) readNetwork(n *server.Network, t *table) {
	n.Name = t.get("name").fills("Name").text()
	iface, tap := t.get("iface").fills("Link"), t.get("tap").fills("Link")
	if iface.present() && tap.present() {
		tap.fail("a network is on one device; give iface or tap, not both")
	}
	n.Link = cmp.Or(f.addIface(iface), f.addTAP(tap))
	n.InterfaceIDs = parsedList(t.get("interface-ids").fills("InterfaceIDs"), ParseOpaque)

	assignment := t.get("assignment")
	kind := strings.ToLower(strings.TrimSpace(assignment.text()))
	if n.Dynamic = kind == "dynamic"; assignment.present() && !n.Dynamic && kind != "automatic" {
		assignment.fail(`write "automatic" or "dynamic"; static assignments go under [[network.host]]`)
	}
	n.EverySubnet = t.get("every-subnet").flag()
	n.Domain = t.get("domain").fills("Domain").text()
	n.Routerless = t.get("routerless").flag()
	n.Temporary = t.get("temporary").flag()
	n.Unicast = parsed(t.get("unicast").fills("Unicast"), ParseAddr)
	n.Lifetimes = lifetimes(t)
	n.Options = options(t)
	allow := t.get("allow").fills("Allow")
	if n.Allow = tables(allow, readMatch); allow.present() && len(n.Allow) == 0 {
		allow.fail("an empty list could mean everyone or no one; list the clients, or remove it")
	}
	n.Deny = tables(t.get("deny").fills("Deny"), readMatch)
	n.Subnets = tables(t.get("subnet").fills("Subnets"), readSubnet)
	n.Delegations = tables(t.get("delegation").fills("Delegations"), readDelegation)
	n.EveryDelegation = t.get("every-delegation").flag()
	n.Undelegated = parsedList(t.get("undelegated").fills("Undelegated"), ParsePrefix)
	n.Hosts = tables(t.get("host").fills("Hosts"), readHost)
	n.Classes = tables(t.get("class").fills("Classes"), func(c *server.Class, t *table) {
		readMatch(&c.Match, t)
		c.Options = options(t)
	})
	n.Keys = tables(t.get("key").fills("Keys"), readKey)
}

func lifetimes(t *table) server.Lifetimes {
	return server.Lifetimes{
		Preferred: t.get("preferred-lifetime").fills("Lifetimes.Preferred").duration(),
		Valid:     t.get("valid-lifetime").fills("Lifetimes.Valid").duration(),
		Renew:     t.get("renew-time").fills("Lifetimes.Renew").duration(),
		Rebind:    t.get("rebind-time").fills("Lifetimes.Rebind").duration(),
	}
}

func readSubnet(s *server.Subnet, t *table) {
	s.Prefix = parsed(t.get("prefix").fills("Prefix").required(`"2001:db8::/64"`), ParsePrefix)
	pools := t.get("pools").fills("Pools")
	s.Pools = parsedList(pools, ParseRange)
	s.StaticOnly = pools.present() && len(s.Pools) == 0
	s.Lifetimes = lifetimes(t)
}

func readDelegation(d *server.Delegation, t *table) {
	d.Prefix = parsed(t.get("prefix").fills("Prefix").required(`"2001:db8:100::/40"`), ParsePrefix)
	d.Bits = int(t.get("length").fills("Bits").required("56").number(1, 128))
	d.Lifetimes = lifetimes(t)
	if exclude := t.get("exclude").fills("Exclude"); exclude.present() {
		exclude.table(func(t *table) { readExclusion(&d.Exclude, t) })
	}
}

func readExclusion(e *server.Exclusion, t *table) {
	e.Bits = int(t.get("length").fills("Bits").required("64").number(1, 128))
	e.SubnetID = uint64(t.get("subnet-id").fills("SubnetID").number(0, math.MaxInt64))
}

func readHost(h *server.Host, t *table) {
	h.DUID = parsed(t.get("duid"), dhcpv6.ParseDUID)
	h.HardwareAddr = parsed(t.get("mac"), parseMAC)
	h.Addr = parsed(t.get("address").fills("Addr"), ParseAddr)
	h.Prefix = parsed(t.get("prefix").fills("Prefix"), ParsePrefix)
	h.Exclude = parsed(t.get("exclude").fills("Exclude"), ParsePrefix)
	h.Name = t.get("name").fills("Name").text()
	h.KeyID = uint32(t.get("key-id").fills("KeyID").number(1, math.MaxUint32))
	h.Options = options(t)
}

func readMatch(m *server.Match, t *table) {
	m.DUID = parsed(t.get("duid"), dhcpv6.ParseDUID)
	m.HardwareAddr = parsed(t.get("mac"), parseMAC)
	m.UserClass = parsed(t.get("user-class"), ParseOpaque)
	m.VendorClass = parsed(t.get("vendor-class"), ParseOpaque)
	m.Enterprise = uint32(t.get("enterprise").number(1, math.MaxUint32))
	m.Arch = list(t.get("arch"), number16)
	m.InterfaceID = parsed(t.get("interface-id"), ParseOpaque)
	m.RemoteID = parsed(t.get("remote-id"), ParseOpaque)
}

func number16(v value) uint16 { return uint16(v.number(0, math.MaxUint16)) }

func readKey(k *dhcpv6.DelayedKey, t *table) {
	k.Realm = t.get("realm").required(`"example.org"`).text()
	k.ID = uint32(t.get("id").required("1").number(1, math.MaxUint32))
	secret := t.get("secret").required(`"0x" and 32 hexadecimal digits`)
	text, err := ParseOpaque(secret.text())
	if k.Secret = []byte(text); err != nil {
		secret.fail(`after "0x", write two hexadecimal digits for each byte`) // without showing the secret
	}
}
