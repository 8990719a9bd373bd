package relay

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/sixstack/sixstack/stack"
)

const pingTimeout = 5 * time.Second

func (r *Relay) servePings(ctx context.Context) {
	places := make(chan struct{}, r.config.MaxFlows)
	for request, err := r.echoes.Next(); err == nil; request, err = r.echoes.Next() {
		started := r.start(places, func() {
			if err := r.relayPing(ctx, request); err != nil {
				r.config.Log.Printf("ping from %v to %v failed: %v", request.Source(), request.Destination(), err)
			}
		})
		if !started {
			r.config.Log.Printf("ping from %v dropped: %d unanswered ones are the limit", request.Source(), cap(places))
		}
	}
}

// relayPing answers only if the real host has, and passes silence on as silence.
func (r *Relay) relayPing(ctx context.Context, request *stack.EchoRequest) error {
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	host, err := r.config.Upstream(request.Destination())
	if err == nil {
		err = r.config.Ping(ctx, host, request.Data())
	}
	switch {
	case err == nil:
		request.Reply()
	case ctx.Err() == nil:
		return errors.Join(err, request.RefuseWith(unreachableCode(err)))
	}
	return nil
}

// SystemPing sends host one echo request through the operating system, and waits for
// the reply until ctx ends. Like a dial, it goes on to a name's next address if one
// cannot be sent to.
func SystemPing(ctx context.Context, host string, data []byte) error {
	addrs, err := net.DefaultResolver.LookupIPAddr(ctx, host)
	for _, addr := range addrs {
		if err = pingAddr(ctx, addr, data); err == nil || ctx.Err() != nil {
			break
		}
	}
	return err
}

// family is what differs between ICMP and ICMPv6.
type family struct {
	datagram, raw  string
	request, reply icmp.Type
}

func familyOf(addr net.IPAddr) family {
	if addr.IP.To4() != nil {
		return family{"udp4", "ip4:1", ipv4.ICMPTypeEcho, ipv4.ICMPTypeEchoReply}
	}
	return family{"udp6", "ip6:58", ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply}
}

// open prefers the kind of socket that needs no privilege. Each kind has its own
// type of address.
func (f family) open(addr net.IPAddr) (conn *icmp.PacketConn, peer net.Addr, err error) {
	if conn, err = icmp.ListenPacket(f.datagram, ""); err == nil {
		return conn, &net.UDPAddr{IP: addr.IP, Zone: addr.Zone}, nil
	}
	if conn, err = icmp.ListenPacket(f.raw, ""); err == nil {
		return conn, &addr, nil
	}
	return nil, nil, fmt.Errorf("%w; on Linux, ping needs a group in net.ipv4.ping_group_range, or CAP_NET_RAW", err)
}

func pingAddr(ctx context.Context, addr net.IPAddr, data []byte) error {
	f := familyOf(addr)
	conn, peer, err := f.open(addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	sent := &icmp.Echo{ID: rand.N(1 << 16), Seq: rand.N(1 << 16), Data: data}
	request, err := (&icmp.Message{Type: f.request, Body: sent}).Marshal(nil)
	if err != nil {
		return err
	}
	if _, err := conn.WriteTo(request, peer); err != nil {
		return err
	}
	const longestIPv4Header = 60 // which a raw socket reads too
	for b := make([]byte, longestIPv4Header+len(request)); ; {
		n, from, err := conn.ReadFrom(b)
		if err != nil {
			return err
		}
		if from.String() == peer.String() && f.answers(b[:n], sent) {
			return nil
		}
	}
}

// answers tells our reply from the others that a raw socket sees. The identifier is
// no help, since a datagram socket replaces it.
func (f family) answers(message []byte, sent *icmp.Echo) bool {
	m, err := icmp.ParseMessage(f.reply.Protocol(), message)
	if err != nil || m.Type != f.reply {
		return false
	}
	got, ok := m.Body.(*icmp.Echo)
	return ok && got.Seq == sent.Seq && bytes.Equal(got.Data, sent.Data)
}
