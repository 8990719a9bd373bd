//go:build linux && (amd64 || arm64)

package main

import (
	"encoding/binary"
	"net/netip"

	"github.com/sixstack/sixstack/internal/checksum"
)

// Where things are in an Ethernet frame that holds IPv6 and no extension header.
const (
	etherTypeAt  = 12
	ipAt         = 14
	lengthAt     = ipAt + 4
	protocolAt   = ipAt + 6
	srcAt        = ipAt + 8
	dstAt        = ipAt + 24
	transportAt  = ipAt + 40
	udpHeaderLen = 8

	etherTypeIPv6 = 0x86dd
	protoTCP      = 6
	protoUDP      = 17
	protoICMP     = 58
)

var be = binary.BigEndian

// frame is a view for the instruments that speak to a stack without being one.
type frame []byte

func (f frame) src() netip.Addr   { return netip.AddrFrom16([16]byte(f[srcAt:])) }
func (f frame) dst() netip.Addr   { return netip.AddrFrom16([16]byte(f[dstAt:])) }
func (f frame) transport() []byte { return f[transportAt:] }

// holds reports whether there are at least n bytes of that protocol.
func (f frame) holds(protocol uint8, n int) bool {
	return len(f) >= transportAt+n && be.Uint16(f[etherTypeAt:]) == etherTypeIPv6 && f[protocolAt] == protocol
}

func (f frame) pseudoSum(length int) uint16 {
	return checksum.Pseudo(f.src(), f.dst(), f[protocolAt], length)
}

// setChecksum fills the field at that place in the transport header.
func (f frame) setChecksum(at int) {
	t := f.transport()
	be.PutUint16(t[at:], 0)
	be.PutUint16(t[at:], ^checksum.Sum(t, f.pseudoSum(len(t))))
}

// turnAround addresses a frame to its sender, which changes no checksum.
func (f frame) turnAround() {
	*(*[6]byte)(f), *(*[6]byte)(f[6:]) = [6]byte(f[6:]), [6]byte(f)
	*(*[16]byte)(f[srcAt:]), *(*[16]byte)(f[dstAt:]) = [16]byte(f[dstAt:]), [16]byte(f[srcAt:])
}

// The MAC addresses of the stack or loop under test, and of a peer that is not Linux.
var farMAC, peerMAC = [6]byte{2, 0, 0, 0, 0, 2}, [6]byte{2, 0, 0, 0, 0, 1}

func newFrame(from, to [6]byte, src, dst netip.Addr, protocol uint8, length int) frame {
	f := make(frame, transportAt+length)
	copy(f, to[:])
	copy(f[6:], from[:])
	be.PutUint16(f[etherTypeAt:], etherTypeIPv6)
	be.PutUint16(f[lengthAt:], uint16(length))
	f[ipAt], f[protocolAt], f[protocolAt+1] = 6<<4, protocol, 255
	copy(f[srcAt:], src.AsSlice())
	copy(f[dstAt:], dst.AsSlice())
	return f
}

// advertisement answers a Neighbor Solicitation for an address that is owned
// (RFC 4861 §7.2.4). For any other frame it is nil.
func (f frame) advertisement(mac [6]byte, owned func(netip.Addr) bool) frame {
	const solicitation, advertisement, solicitedOverride, targetOption = 135, 136, 0x60, 2
	if !f.holds(protoICMP, 24) || f.transport()[0] != solicitation || f.src().IsUnspecified() {
		return nil
	}
	target := netip.AddrFrom16([16]byte(f.transport()[8:]))
	if !owned(target) {
		return nil
	}
	answer := newFrame(mac, [6]byte(f[6:]), target, f.src(), protoICMP, 32)
	m := answer.transport()
	m[0], m[4], m[24], m[25] = advertisement, solicitedOverride, targetOption, 1
	copy(m[8:], target.AsSlice())
	copy(m[26:], mac[:])
	answer.setChecksum(2)
	return answer
}
