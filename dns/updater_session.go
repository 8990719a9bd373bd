package dns

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"
)

const (
	// fudge is how far, in seconds, the two clocks may differ (RFC 8945 §10).
	fudge = 300
	// maxClaims ends the race with a name that comes and goes (RFC 4703 §5.3).
	maxClaims = 3
)

// unreachableError means that no reply came, so that asking again may help.
type unreachableError struct{ error }

func (e unreachableError) Unwrap() error { return e.error }

// session speaks RFC 4703 to one server. It uses TCP, and keeps the connection
// while there is work.
type session struct {
	server         netip.AddrPort
	key            Key
	zones, reverse []string
	fixedTTL       time.Duration
	dial           DialFunc
	conn           net.Conn
}

func newSession(c UpdaterConfig) (s session, err error) {
	switch {
	case !c.Server.Addr().IsValid():
		return s, errors.New("DNS updates need the address of the zones' primary server")
	case c.Key.secret == nil:
		return s, errors.New("DNS updates need a TSIG key")
	case len(c.Zones)+len(c.ReverseZones) == 0:
		return s, errors.New("DNS updates need a zone or a reverse zone to go to")
	}
	s = session{server: netip.AddrPortFrom(c.Server.Addr(), cmp.Or(c.Server.Port(), port)), key: c.Key, fixedTTL: c.TTL, dial: c.Dial}
	if s.dial == nil {
		s.dial = dialSystem
	}
	for _, p := range c.ReverseZones {
		if !p.IsValid() || !p.Addr().Is6() || p.Addr().Is4In6() || p.Bits()%4 != 0 {
			return s, fmt.Errorf("reverse zone %v: use an IPv6 prefix whose length is a multiple of 4", p)
		}
		s.reverse = append(s.reverse, reverseName(p.Addr(), p.Bits()))
	}
	s.zones, err = checkDomains(c.Zones)
	return s, err
}

// zonesOf returns where b's AAAA and PTR records go; "" is nowhere.
func (s *session) zonesOf(b Binding) (forward, reverse string) {
	if !b.PTROnly {
		forward = closest(s.zones, b.Name)
	}
	return forward, closest(s.reverse, reverseName(b.Addr, 128))
}

// admit refuses a name outside the zones, if there are any: its PTR record would
// vouch for a name that is not ours to give.
func (s *session) admit(b Binding) error {
	if zone := closest(s.zones, b.Name); len(s.zones) > 0 && (zone == "" || zone == b.Name) {
		return b.failed(ErrOutside)
	}
	return nil
}

func (s *session) apply(ctx context.Context, b Binding, remove bool) error {
	do := s.publish
	if remove {
		do = s.withdraw
	}
	if err := do(ctx, b); err != nil {
		return b.failed(err)
	}
	return nil
}

func (s *session) publish(ctx context.Context, b Binding) error {
	forward, reverse := s.zonesOf(b)
	ttl := s.ttl(b)
	if forward != "" {
		if err := s.claim(ctx, forward, b, ttl); err != nil {
			return err
		}
	}
	if reverse == "" {
		return nil
	}
	if zone := closest(s.zones, b.Name); b.PTROnly && zone != "" {
		if err := s.checkOwner(ctx, zone, b); err != nil {
			return err
		}
	}
	m := newUpdate(reverse) // RFC 4703 §5.4
	m.RemoveRRset([]dns.RR{b.ptr(0)})
	m.Insert([]dns.RR{b.ptr(ttl)})
	_, err := s.send(ctx, m)
	return err
}

// checkOwner is for a host that sees to its own AAAA record. A PTR record vouches
// for the name, so that must be free, or have the host's DHCID or its address.
// An update with nothing but a prerequisite asks that, and its answer is signed.
func (s *session) checkOwner(ctx context.Context, zone string, b Binding) error {
	free, signed, addressed := newUpdate(zone), newUpdate(zone), newUpdate(zone)
	free.NameNotUsed([]dns.RR{b.aaaa(0)})
	signed.Used([]dns.RR{b.dhcid(0)})
	addressed.Used([]dns.RR{b.aaaa(0)})
	for _, m := range []*dns.Msg{free, signed, addressed} {
		if holds, err := s.send(ctx, m, dns.RcodeYXDomain, dns.RcodeNXRrset); holds || err != nil {
			return err
		}
	}
	return ErrNameTaken
}

// claim adds the AAAA record, if the name is free or has the owner's DHCID.
func (s *session) claim(ctx context.Context, zone string, b Binding, ttl uint32) error {
	for range maxClaims {
		m := newUpdate(zone) // RFC 4703 §5.3.1
		m.NameNotUsed([]dns.RR{b.aaaa(0)})
		m.Insert([]dns.RR{b.aaaa(ttl), b.dhcid(ttl)})
		if done, err := s.send(ctx, m, dns.RcodeYXDomain); done || err != nil {
			return err
		}
		m = newUpdate(zone) // §5.3.2
		m.NameUsed([]dns.RR{b.aaaa(0)})
		m.Used([]dns.RR{b.dhcid(0)})
		m.Insert([]dns.RR{b.aaaa(ttl)})
		if done, err := s.send(ctx, m, dns.RcodeNameError); done || err != nil {
			return err
		}
	}
	return ErrNameTaken
}

// withdraw removes only what is still as we left it (RFC 4703 §5.5).
func (s *session) withdraw(ctx context.Context, b Binding) error {
	forward, reverse := s.zonesOf(b)
	var failure error
	if forward != "" {
		failure = s.release(ctx, forward, b)
	}
	if _, silent := errors.AsType[unreachableError](failure); silent || reverse == "" {
		return failure
	}
	m := newUpdate(reverse)
	m.Used([]dns.RR{b.ptr(0)})
	m.RemoveRRset([]dns.RR{b.ptr(0)})
	_, err := s.send(ctx, m, dns.RcodeNXRrset)
	return cmp.Or(err, failure)
}

// release removes the AAAA record, and the name with its last address.
func (s *session) release(ctx context.Context, zone string, b Binding) error {
	m := newUpdate(zone)
	m.Used([]dns.RR{b.dhcid(0)})
	m.Remove([]dns.RR{b.aaaa(0)})
	if done, err := s.send(ctx, m, dns.RcodeNXRrset); !done {
		return err
	}
	m = newUpdate(zone)
	m.Used([]dns.RR{b.dhcid(0)})
	m.RRsetNotUsed([]dns.RR{&dns.A{Hdr: header(b.Name, dns.TypeA, 0)}, b.aaaa(0)})
	m.RemoveName([]dns.RR{b.aaaa(0)})
	_, err := s.send(ctx, m, dns.RcodeNXRrset, dns.RcodeYXRrset)
	return err
}

func newUpdate(zone string) *dns.Msg { return new(dns.Msg).SetUpdate(zone) }

func (s *session) ttl(b Binding) uint32 {
	ttl := cmp.Or(s.fixedTTL, time.Hour)
	if left := time.Until(b.ValidUntil); s.fixedTTL == 0 && !b.ValidUntil.IsZero() {
		ttl = min(max(left/3, 10*time.Minute), ttl, max(left, 0))
	}
	return uint32(min(ttl/time.Second, maxTTL))
}

// dhcid hides the owner's DUID in a digest with the name (RFC 4701 §3.5).
func (b Binding) dhcid(ttl uint32) dns.RR {
	name := make([]byte, 255)
	n, _ := dns.PackDomainName(b.Name, name, 0, nil, false) // It was checked.
	digest := sha256.Sum256(append([]byte(b.Owner), name[:n]...))
	data := append([]byte{0, 2, 1}, digest[:]...) // from a DUID, by SHA-256
	return &dns.DHCID{Hdr: header(b.Name, dns.TypeDHCID, ttl), Digest: base64.StdEncoding.EncodeToString(data)}
}

// send reports whether the update was made. The codes in unmet are those of
// prerequisites that the caller expects may not hold; any other is an error.
func (s *session) send(ctx context.Context, m *dns.Msg, unmet ...int) (done bool, err error) {
	zone := m.Question[0].Name
	query, mac, err := dns.TsigGenerate(m.SetTsig(s.key.name, s.key.algorithm, fudge, time.Now().Unix()), *s.key.secret, "", false)
	if err != nil {
		return false, err
	}
	packet, err := s.roundTrip(ctx, query)
	if err != nil {
		s.hangUp()
		return false, unreachableError{fmt.Errorf("no reply from %v over TCP: %w", s.server, err)}
	}
	var reply dns.Msg
	if err = reply.Unpack(packet); err == nil {
		err = dns.TsigVerify(packet, *s.key.secret, mac, false) // It covers our query too.
	}
	switch {
	case err == nil && (reply.Rcode == dns.RcodeSuccess || slices.Contains(unmet, reply.Rcode)):
		return reply.Rcode == dns.RcodeSuccess, nil
	case err == nil && reply.Rcode == dns.RcodeNXRrset: // RFC 4703 §5.3.3
		return false, ErrNameTaken
	}
	s.hangUp()
	return false, fmt.Errorf("%v did not update zone %s: %s", s.server, zone, s.explain(&reply))
}

// explain gives the cause of a refusal, and the cure.
func (s *session) explain(reply *dns.Msg) string {
	code := reply.Rcode
	if t := reply.IsTsig(); t != nil && t.Error != 0 {
		code = int(t.Error)
	}
	name := cmp.Or(dns.RcodeToString[code], fmt.Sprint("code ", code))
	switch code {
	case dns.RcodeBadTime:
		return name + "; its clock and ours differ by more than five minutes"
	case dns.RcodeBadKey, dns.RcodeBadSig:
		return fmt.Sprintf("%s; check that it has the key %v, with the same secret, and lets that key update the zone", name, s.key)
	case dns.RcodeNotAuth, dns.RcodeNotZone, dns.RcodeRefused:
		return fmt.Sprintf("%s; check that it is the zone's primary server, and lets the key %v update it", name, s.key)
	case dns.RcodeSuccess, dns.RcodeYXDomain, dns.RcodeYXRrset, dns.RcodeNXRrset, dns.RcodeNameError:
		return "the reply is not signed with our key, or is damaged"
	}
	return name + "; see that server's log"
}

func (s *session) roundTrip(ctx context.Context, query []byte) (reply []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, tcpWait)
	defer cancel()
	if s.conn == nil {
		conn, err := s.dial(ctx, "tcp", s.server)
		if err != nil {
			return nil, err
		}
		s.conn = conn
	}
	conn := &dns.Conn{Conn: s.conn}
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })() // It fails only once closed.
	if _, err := conn.Write(query); err != nil {
		return nil, err
	}
	return conn.ReadMsgHeader(nil)
}

func (s *session) hangUp() {
	if s.conn != nil {
		s.conn.Close()
		s.conn = nil
	}
}
