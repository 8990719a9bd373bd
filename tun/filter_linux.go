package tun

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

// Two filters stand before a packet socket: the interface's own, which we open by
// memberships, and a program that keeps the kernel's traffic from waking us.

type mac [6]byte

func (m mac) isGroup() bool  { return m[0]&1 != 0 }
func (m mac) String() string { return net.HardwareAddr(m[:]).String() }

// SetAddresses does all that it can, even if it returns an error.
func (d *interfaceDevice) SetAddresses(addrs []net.HardwareAddr) error {
	wanted := make(map[mac]bool, len(addrs))
	var unicast []mac
	for _, addr := range addrs {
		if len(addr) != len(mac{}) {
			return fmt.Errorf("%s: %q is no Ethernet address", d.info.Name, addr)
		}
		m := mac(addr)
		if !m.isGroup() {
			unicast = append(unicast, m)
		}
		// Asking for the interface's own address could make it promiscuous for nothing.
		wanted[m] = m != d.ownMAC
	}
	err := control(d.file, func(fd int) error {
		return errors.Join(attachFilter(fd, unicast), d.setMemberships(fd, wanted), d.checkFixedMAC(unicast))
	})
	if err != nil {
		const op = "set the addresses of"
		return d.explain(op, deviceError(op, d.info.Name, d.closed.Load(), err))
	}
	return nil
}

func (d *interfaceDevice) checkFixedMAC(unicast []mac) error {
	fixed := mac(d.info.MAC)
	for _, m := range unicast {
		if fixed != (mac{}) && m != fixed {
			return fmt.Errorf("a macvlan receives nothing for %v; use its own MAC address, %v", m, fixed)
		}
	}
	return nil
}

func (d *interfaceDevice) setMemberships(fd int, wanted map[mac]bool) (err error) {
	for m := range d.memberships {
		if !wanted[m] {
			err = errors.Join(err, d.setMembership(fd, unix.PACKET_DROP_MEMBERSHIP, m))
			delete(d.memberships, m)
		}
	}
	for m, join := range wanted {
		if !join || d.memberships[m] {
			continue
		}
		if refused := d.setMembership(fd, unix.PACKET_ADD_MEMBERSHIP, m); refused != nil {
			err = errors.Join(err, refused)
		} else {
			d.memberships[m] = true
		}
	}
	return err
}

func (d *interfaceDevice) setMembership(fd, change int, m mac) error {
	request := unix.PacketMreq{Ifindex: int32(d.link.index), Type: unix.PACKET_MR_UNICAST, Alen: uint16(len(m))}
	if m.isGroup() {
		request.Type = unix.PACKET_MR_MULTICAST
	}
	copy(request.Address[:], m[:])
	return os.NewSyscallError(m.String(), unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, change, &request))
}

// Loads from these offsets give what the kernel knows of a frame (linux/filter.h).
const (
	ancillary      = 0xfffff000
	packetType     = ancillary + 4
	vlanTag        = ancillary + 44
	vlanTagPresent = ancillary + 48
)

// filterProgram is classic BPF. It accepts incoming, untagged IPv6 for a group or
// for one of the addresses; with no addresses, for anyone.
func filterProgram(unicast []mac) []unix.SockFilter {
	type instruction = unix.SockFilter
	load := func(size uint16, at uint32) instruction {
		return instruction{Code: unix.BPF_LD | unix.BPF_ABS | size, K: at}
	}
	skip := func(test uint16, k uint32, ifTrue, ifFalse uint8) instruction {
		return instruction{Code: unix.BPF_JMP | test, K: k, Jt: ifTrue, Jf: ifFalse}
	}
	accept, reject := instruction{Code: unix.BPF_RET, K: math.MaxInt32}, instruction{Code: unix.BPF_RET}
	const vlanID = 0x0fff // zero in a tag that only gives a priority

	program := []instruction{
		load(unix.BPF_W, packetType), skip(unix.BPF_JEQ, unix.PACKET_OUTGOING, 0, 1), reject,
		load(unix.BPF_W, vlanTagPresent), skip(unix.BPF_JEQ, 0, 3, 0),
		load(unix.BPF_W, vlanTag), skip(unix.BPF_JSET, vlanID, 0, 1), reject,
		load(unix.BPF_H, etherTypeAt), skip(unix.BPF_JEQ, unix.ETH_P_IPV6, 1, 0), reject,
		load(unix.BPF_B, 0), skip(unix.BPF_JSET, 1, 0, 1), accept,
	}
	if len(unicast) == 0 {
		return append(program, accept)
	}
	for _, m := range unicast {
		program = append(program,
			load(unix.BPF_W, 0), skip(unix.BPF_JEQ, binary.BigEndian.Uint32(m[:]), 0, 3),
			load(unix.BPF_H, 4), skip(unix.BPF_JEQ, uint32(binary.BigEndian.Uint16(m[4:])), 0, 1), accept)
	}
	return append(program, reject)
}

func attachFilter(fd int, unicast []mac) error {
	program := filterProgram(unicast)
	filter := unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]}
	return os.NewSyscallError("attach a filter", unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &filter))
}

func networkOrder(n uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, n))
}
