package configfile

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/nd"
	"github.com/sixstack/sixstack/stack"
)

// Router is the whole configuration of a router.
type Router struct {
	// Config has no devices or stores yet.
	Config sixstack.RouterConfig
	// WAN and LANs name the devices. WAN is empty at the top of a network.
	WAN     string
	LANs    []string
	Kinds   map[string]DeviceKind // by name
	Metrics string
	// StateDir is relative to the working directory, if it is not absolute.
	StateDir string
}

// LoadRouter reads and checks a router's file. A mistake in it is an *[Error].
func LoadRouter(path string) (Router, error) {
	r, err := load(path, parseRouter)
	r.StateDir = beside(path, r.StateDir)
	return r, err
}

func parseRouter(data []byte) (r Router, mistake *Error) {
	mistake = decode(data, r.read, func(keys *reader) *Error { return keys.blame(r.Config.Validate()) })
	return r, mistake
}

func (r *Router) read(t *table) {
	c := &r.Config
	r.StateDir = t.get("state-dir").text()
	r.Kinds = map[string]DeviceKind{}
	r.Metrics = parsed(t.get("metrics"), ParseListenAddr)
	c.Domain = strings.TrimSpace(t.get("domain").fills("Domain").text())
	c.Prefixes = parsedList(t.get("prefixes").fills("Prefixes"), ParsePrefix)
	c.DNS = parsedList(t.get("dns"), ParseAddr)
	if t.get("system-resolver").fills("SystemResolver").flag() {
		c.SystemResolver = net.DefaultResolver
	}
	c.Search = parsedList(t.get("search"), parseSearchDomain)
	c.NAT64 = parsed(t.get("nat64").fills("NAT64"), ParsePrefix)
	c.Open = parsedList(t.get("open"), ParseOpening)
	c.Lifetimes = lifetimes(t)
	wan, lans := t.get("wan"), t.get("lan").fills("LANs")
	if wan.present() {
		wan.table(r.readWAN)
	} else if len(c.Prefixes) == 0 {
		wan.fail("the router has nothing to number its links from; add a [wan], or prefixes of its own")
	}
	if c.LANs = tables(lans, r.readLAN); len(c.LANs) == 0 {
		lans.fail("a router needs a LAN; add a [[lan]] with a tap")
	}
}

func parseSearchDomain(text string) (string, error) {
	if !nd.IsSearchDomain(text) {
		return "", fmt.Errorf("%q is not a domain; use letters, digits and hyphens, as in example.org", text)
	}
	return strings.TrimSuffix(text, "."), nil
}

// ParseLANMode reads what a router offers by DHCPv6.
func ParseLANMode(text string) (stack.DHCPMode, error) {
	mode, ok := map[string]stack.DHCPMode{"stateful": stack.DHCPStateful, "stateless": stack.DHCPStateless, "off": stack.DHCPOff}[strings.ToLower(text)]
	if !ok {
		return mode, fmt.Errorf("%q is no kind of DHCPv6; use stateful, stateless or off", text)
	}
	return mode, nil
}

// ParseOpening reads "all", "PORT", "PORT/tcp" or "PORT/udp", each perhaps with
// "@HOST" after it.
func ParseOpening(text string) (o sixstack.Opening, err error) {
	what, host, hasHost := strings.Cut(strings.ToLower(strings.TrimSpace(text)), "@")
	port, protocol, hasProtocol := strings.Cut(what, "/")
	number, portErr := strconv.ParseUint(port, 10, 16)
	isPort := portErr == nil && number != 0
	badPort, badProtocol := port != "all" && !isPort, hasProtocol && protocol != "tcp" && protocol != "udp"
	if badPort || badProtocol {
		return o, fmt.Errorf("%q opens nothing; write a port such as 443/tcp, one host's as 22/tcp@::10, or all", text)
	}
	o = sixstack.Opening{Protocol: protocol, Port: uint16(number)}
	if hasHost {
		if o.Host, err = ParseAddr(host); err == nil && o.Host == netip.IPv6Unspecified() {
			err = errors.New(":: is no host; leave out the @ to open the port of all")
		}
	}
	return o, err
}
