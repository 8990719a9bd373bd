package configfile

import (
	"errors"
	"math"
	"net"
	"net/netip"
	"slices"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/relay"
)

// Relay is the whole configuration of a relay.
type Relay struct {
	// Config has a [LinkName] in place of each link.
	Config relay.Config
	// TAPs are the devices that run our own stack. The others are the operating system's.
	TAPs []TAP
	// StateDir is relative to the working directory, if it is not absolute.
	StateDir, Metrics string
}

// LinkName stands for a link that is not open yet.
type LinkName string

// Name implements [common.Link].
func (n LinkName) Name() string { return string(n) }

// HardwareAddr implements [common.Link].
func (LinkName) HardwareAddr() net.HardwareAddr { return nil }

// Addrs implements [common.Link].
func (LinkName) Addrs() []netip.Addr { return nil }

// ListenUDP implements [common.Link].
func (LinkName) ListenUDP(uint16, ...netip.Addr) (net.PacketConn, error) {
	return nil, errors.ErrUnsupported
}

// LoadRelay reads and checks a relay's file. A mistake in it is an *[Error].
func LoadRelay(path string) (Relay, error) {
	r, err := load(path, parseRelay)
	r.StateDir = beside(path, r.StateDir)
	return r, err
}

func parseRelay(data []byte) (r Relay, mistake *Error) {
	mistake = decode(data, r.read, func(*reader) *Error {
		if err := r.Validate(); err != nil {
			return &Error{Problem: err.Error()}
		}
		return nil
	})
	return r, mistake
}

// Up returns the upstream links.
func (r Relay) Up() []common.Link { return append([]common.Link{r.Config.Up}, r.Config.MoreUp...) }

// SetUp is the reverse of Up.
func (r *Relay) SetUp(links []common.Link) { r.Config.Up, r.Config.MoreUp = links[0], links[1:] }

// IsTAP reports whether a device runs our own stack.
func (r Relay) IsTAP(name string) bool {
	return slices.ContainsFunc(r.TAPs, func(t TAP) bool { return t.Name == name })
}

// Validate finds what would keep the relay from starting.
func (r Relay) Validate() error {
	onTAP := slices.ContainsFunc(r.Config.Down, func(d relay.Downstream) bool { return r.IsTAP(d.Link.Name()) })
	if r.Config.Delegations != nil && onTAP {
		return errors.New("install-routes is for interfaces of the operating system, since a relay on TAPs forwards no traffic; " +
			"relay on the router's own interfaces")
	}
	return r.Config.Validate()
}

func (r *Relay) read(t *table) {
	c := &r.Config
	r.StateDir = t.get("state-dir").text()
	r.Metrics = parsed(t.get("metrics"), ParseListenAddr)
	c.Servers = parsedList(t.get("server"), ParseAddr)
	c.Port = uint16(t.get("source-port").number(1, math.MaxUint16))
	c.HopLimit = uint8(t.get("hop-limit").number(1, dhcpv6.MaxRelayDepth-1))
	c.NoLinkLayerAddr = t.get("no-link-layer-address").flag()
	limits := &relay.DelegationConfig{
		PerClient: int(t.get("max-prefixes-per-client").number(1, math.MaxInt32)),
		PerLink:   int(t.get("max-prefixes-per-link").number(1, math.MaxInt32)),
	}
	if t.get("install-routes").flag() {
		c.Delegations = limits
	}

	up, down, devices := t.get("up").required(`"eth0"`), t.get("down"), map[string]bool{}
	link := func(v value) common.Link {
		devices[device(v)] = true
		return LinkName(device(v))
	}
	if links := list(up, link); len(links) > 0 {
		r.SetUp(links)
	} else {
		up.fail(`the list is empty; name the device toward the servers, such as "eth0"`)
	}
	c.Down = list(down, func(v value) (d relay.Downstream) {
		if _, isName := v.raw.(string); isName {
			return relay.Downstream{Link: link(v)}
		}
		v.table(func(t *table) { d = readDownstream(t, link) })
		return d
	})
	if len(c.Down) == 0 {
		down.fail(`there is nobody to relay for; add down = ["eth1"], or a [[down]] with a name`)
	}

	taps := File{kinds: map[string]DeviceKind{}}
	r.TAPs = tables(t.get("tap"), func(tap *TAP, t *table) {
		if taps.readTAP(tap, t); !devices[tap.Name] {
			t.get("name").fail("%s is neither up nor down; name it there too", tap.Name)
		}
	})
}

func readDownstream(t *table, link func(value) common.Link) relay.Downstream {
	d := relay.Downstream{Link: link(t.get("name").required(`"eth1"`))}
	d.InterfaceID = parsed(t.get("interface-id"), ParseOpaque)
	d.LinkAddr = parsed(t.get("link-address"), ParseAddr)
	if remote := t.get("remote-id"); remote.present() {
		remote.table(func(t *table) {
			enterprise := uint32(t.get("enterprise").required("32473").number(0, math.MaxUint32))
			id := parsed(t.get("id").required(`"line-7"`), ParseOpaque)
			d.Options = dhcpv6.Options{dhcpv6.RemoteID{Enterprise: enterprise, ID: []byte(id)}}
		})
	}
	return d
}
