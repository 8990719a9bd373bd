package server

import (
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/internal/transport"
)

// maxIAs is the most IAs in one message.
const maxIAs = 128

// Request is a valid message from a client, as [Config.Policy] sees it.
type Request struct {
	Message dhcpv6.Message
	// Client is empty in an anonymous Information-request.
	Client dhcpv6.DUID
	// From is the client's own address.
	From netip.Addr
	// HardwareAddr is the client's link-layer address, or nil. It comes from
	// the first of these that has one: the relay, the frame, From, the DUID.
	HardwareAddr net.HardwareAddr
	// Network is the name of the client's network.
	Network string
	// Relays are the layers around the message, outermost first.
	Relays []dhcpv6.RelayMessage
}

// datagram is a message as it arrived, with its relay layers taken off.
type datagram struct {
	link   string
	socket transport.Socket
	from   netip.AddrPort
	to     netip.Addr
	layers []dhcpv6.RelayMessage
	inner  []byte
}

// request is a Request and what has been worked out about it.
type request struct {
	Request
	now           time.Time
	network       *network
	path          returnPath
	ias           []dhcpv6.IA
	optionRequest dhcpv6.OptionRequest
	reserved      Reservation
	authKey       *dhcpv6.DelayedKey // if answers are to be signed
	signed        bool
	replay        uint64
	nameDetails   *details

	offered      []block    // to earlier IAs of this Solicit
	newLeases    int        // how many of those would be new
	times        leaseTimes // the shortest times of any lease in the answer
	longestValid dhcpv6.Seconds
}

// admit decides whether a datagram is to be answered.
func (m *machine) admit(d *datagram, now time.Time) (*request, drop) {
	msg, err := dhcpv6.Parse(d.inner)
	if err != nil {
		return nil, dropMalformed
	}
	q := &m.scratch.request
	*q = request{now: now, ias: q.ias[:0], offered: q.offered[:0]}
	q.Request = Request{Message: msg, Client: msg.Options.ClientID(), From: d.from.Addr(), Relays: d.layers}
	if why := m.validate(q); why != accepted {
		return nil, why
	}
	var why drop
	q.network, why = m.plan.locate(d, msg.Type)
	if why != accepted {
		return nil, why
	}
	q.Network = q.network.Name
	q.path = returnPathOf(d)
	if len(d.layers) > 0 {
		q.From = d.layers[len(d.layers)-1].PeerAddr
	}
	if q.network.usesMACs || m.plan.Policy != nil {
		q.HardwareAddr = hardwareAddr(d, q)
	}
	if why := q.readIAs(); why != accepted {
		return nil, why
	}
	q.optionRequest, _ = dhcpv6.Get[dhcpv6.OptionRequest](msg.Options)
	if !m.permitAndReserve(q) {
		return nil, dropDenied
	}
	return q, m.authenticate(q, d.inner)
}

// validate applies RFC 9915 §16.
func (m *machine) validate(q *request) drop {
	opts := q.Message.Options
	namesServer := opts.Has(dhcpv6.CodeServerID)
	switch q.Message.Type {
	case dhcpv6.Solicit, dhcpv6.Confirm, dhcpv6.Rebind:
		if namesServer {
			return dropInvalid
		}
	case dhcpv6.Request, dhcpv6.Renew, dhcpv6.Release, dhcpv6.Decline:
		if !namesServer {
			return dropInvalid
		}
	case dhcpv6.InformationRequest:
		if opts.Has(dhcpv6.CodeIANA) || opts.Has(dhcpv6.CodeIAPD) || opts.Has(dhcpv6.CodeIATA) {
			return dropInvalid
		}
	default:
		return dropWrongType
	}
	anonymous := q.Message.Type == dhcpv6.InformationRequest && !opts.Has(dhcpv6.CodeClientID)
	lacksClientID := q.Client == "" && !anonymous
	if lacksClientID || hasForbiddenOption(q.Message) {
		return dropInvalid
	}
	if namesServer && opts.ServerID() != m.duid {
		return dropOtherServer
	}
	return accepted
}

// hasForbiddenOption finds options that only servers and relays send, and a second
// identity. RFC 9915 §16 leaves it to us whether to read past them.
func hasForbiddenOption(msg dhcpv6.Message) bool {
	var seen [dhcpv6.CodeServerID + 1]bool
	for _, o := range msg.Options {
		switch code := o.Code(); code {
		case dhcpv6.CodeClientID, dhcpv6.CodeServerID:
			if seen[code] {
				return true
			}
			seen[code] = true
		case dhcpv6.CodePreference, dhcpv6.CodeRelayed, dhcpv6.CodeServerUnicast,
			dhcpv6.CodeInterfaceID, dhcpv6.CodeReconfigureMessage:
			return true
		default:
		}
	}
	return false
}

// locate finds the client's network (RFC 9915 §13.1).
func (p *plan) locate(d *datagram, msgType dhcpv6.MessageType) (*network, drop) {
	n := p.byLink[d.link]
	if len(d.layers) > 0 {
		n = p.behindRelays(d.layers, n)
	} else if !transport.ToAllAgents(d.to) {
		if s, ok := p.subnets.find(addrBlock(d.from.Addr()).span()); ok {
			n = s.network
		}
		// RFC 9915 §16; and RFC 8415 §18.4 for a client that was invited.
		toAll := msgType == dhcpv6.Solicit || msgType == dhcpv6.Confirm || msgType == dhcpv6.Rebind
		if n == nil || !n.Unicast.IsValid() || d.to.IsMulticast() || toAll {
			return nil, dropUnicast
		}
	}
	if n == nil {
		return nil, dropNoNetwork
	}
	return n, accepted
}

// behindRelays asks the relay nearest to the client. One without a link-address
// is a bridge (RFC 6221), on the same link as whoever heard it.
func (p *plan) behindRelays(layers []dhcpv6.RelayMessage, arrival *network) *network {
	for _, layer := range slices.Backward(layers) {
		if s, ok := p.subnets.find(addrBlock(layer.LinkAddr).span()); ok {
			return s.network
		}
		if id, ok := layer.Options.Data(dhcpv6.CodeInterfaceID); ok && p.byInterfaceID[string(id)] != nil {
			return p.byInterfaceID[string(id)]
		}
		if !layer.LinkAddr.IsUnspecified() {
			return nil
		}
	}
	return arrival
}

func hardwareAddr(d *datagram, q *request) (mac net.HardwareAddr) {
	if len(d.layers) == 0 {
		mac = d.socket.Sender(q.From)
	} else if o, ok := dhcpv6.Get[dhcpv6.ClientLinkLayerAddr](d.layers[len(d.layers)-1].Options); ok {
		mac = o.Addr // RFC 6939 §6
	} else {
		mac = transport.EmbeddedMAC(q.From)
	}
	if mac == nil {
		return q.Client.HardwareAddr()
	}
	return mac
}

// readIAs skips an IA that repeats an earlier one, and IA_TA where it is off.
func (q *request) readIAs() drop {
	for ia := range q.Message.Options.IAs() {
		repeated := slices.ContainsFunc(q.ias, func(o dhcpv6.IA) bool { return o.Type == ia.Type && o.ID == ia.ID })
		disabled := ia.Type == dhcpv6.IATA && !q.network.Temporary
		if repeated || disabled {
			continue
		}
		if len(q.ias) == maxIAs {
			return dropTooLarge
		}
		q.ias = append(q.ias, ia)
	}
	return accepted
}

// permitAndReserve applies Allow, Deny and Policy, and finds the client's
// reservation. A client that the lists shut out may still release what it has.
func (m *machine) permitAndReserve(q *request) bool {
	n := q.network
	_, denied := n.deny.find(&q.Request)
	_, allowed := n.allow.find(&q.Request)
	notOnAllowList := !n.allow.empty() && !allowed
	shutOut := denied || notOnAllowList
	if shutOut && q.Message.Type != dhcpv6.Release {
		return false
	}
	if i, ok := n.hosts.find(&q.Request); ok {
		q.reserved = n.Hosts[i].Reservation
	}
	ok := true
	if m.plan.Policy != nil {
		q.reserved.Options, q.reserved.OtherAddrs = slices.Clone(q.reserved.Options), slices.Clone(q.reserved.OtherAddrs)
		q.reserved, ok = m.plan.Policy(q.Request, q.reserved)
	}
	return ok
}

// leasesIn returns the leases that the client names in an IA, and the prefix
// length that it would like (RFC 8168).
func leasesIn(ia dhcpv6.IA) (blocks []block, bits int) {
	if ia.Type != dhcpv6.IAPD {
		for a := range dhcpv6.All[dhcpv6.IAAddress](ia.Options) {
			if !a.Addr.IsUnspecified() {
				blocks = append(blocks, addrBlock(a.Addr))
			}
		}
		return blocks, 0
	}
	for p := range dhcpv6.All[dhcpv6.IAPrefix](ia.Options) {
		hint := p.Prefix.Masked().Addr().IsUnspecified()
		if !hint {
			blocks = append(blocks, blockOf(p.Prefix))
		}
		if hint || bits == 0 {
			bits = p.Prefix.Bits()
		}
	}
	return blocks, bits
}
