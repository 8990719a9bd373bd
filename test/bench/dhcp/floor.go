package main

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/kernel"
)

// answerBlindly is the least that perfdhcp takes for a server: it checks
// nothing, and remembers nothing. No real server can be measured as faster.
func answerBlindly() error {
	link, err := kernel.OpenLink("eth0")
	if err != nil {
		return err
	}
	conn, err := link.ListenUDP(dhcpv6.ServerPort, dhcpv6.AllRelaysAndServers())
	if err != nil {
		return err
	}
	fmt.Println("ready with nothing")
	in, out := make([]byte, 1500), make([]byte, 1500)
	addr := netip.MustParsePrefix(subnet).Addr().As16()
	for count := uint64(1); ; count++ {
		n, from, err := conn.ReadFrom(in)
		if err != nil {
			return err
		}
		m, err := dhcpv6.Parse(in[:n])
		if err != nil {
			return err
		}
		answer := dhcpv6.Message{Type: dhcpv6.Reply, ID: m.ID}
		if m.Type == dhcpv6.Solicit {
			answer.Type = dhcpv6.Advertise
		}
		binary.BigEndian.PutUint64(addr[8:], count)
		lease := dhcpv6.IAAddress{Addr: netip.AddrFrom16(addr), Preferred: 3600, Valid: 7200}
		answer.Options = dhcpv6.Options{
			dhcpv6.ClientID(m.Options.ClientID()), dhcpv6.ServerID("\x00\x02blind"), dhcpv6.IA{ID: 1, Options: dhcpv6.Options{lease}},
		}
		if out, err = answer.Append(out[:0]); err != nil {
			return err
		}
		if _, err := conn.WriteTo(out, from); err != nil {
			return err
		}
	}
}
