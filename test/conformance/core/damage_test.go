package core

import (
	"maps"

	"github.com/google/gopacket/layers"

	w "github.com/sixstack/sixstack/internal/testkit/wiretest"
)

// damage turns a valid message into an invalid twin, which one counter takes.
type damage struct {
	reason string
	apply  func(w.Packet) w.Packet
}

func setBytes(at int, values ...byte) func(w.Packet) w.Packet {
	return func(p w.Packet) w.Packet {
		return p.Edit(func(m []byte) []byte {
			copy(m[at:], values)
			return m
		})
	}
}

func appendBytes(values ...byte) func(w.Packet) w.Packet {
	return func(p w.Packet) w.Packet { return p.Edit(func(m []byte) []byte { return append(m, values...) }) }
}

func fromAddr(addr string) func(w.Packet) w.Packet {
	return func(p w.Packet) w.Packet { return p.Between(p.From.At(addr), p.To) }
}

func invalid(apply func(w.Packet) w.Packet) damage { return damage{"nd.invalid", apply} }

// damages returns the ways in which any message of Neighbor Discovery can be
// invalid, for one whose fixed part has so many bytes, and those of its own.
func damages(fixed int, own map[string]damage) map[string]damage {
	all := map[string]damage{
		"hop limit 254":        invalid(func(p w.Packet) w.Packet { return p.WithHopLimit(254) }),
		"code 1":               invalid(setBytes(1, 1)),
		"checksum":             {"icmpv6.checksum", func(p w.Packet) w.Packet { return p.Corrupt(2) }},
		"too short":            invalid(func(p w.Packet) w.Packet { return p.Edit(func(m []byte) []byte { return m[:fixed-1] }) }),
		"option of length 0":   invalid(appendBytes(200, 0, 0, 0, 0, 0, 0, 0)),
		"option that overruns": invalid(appendBytes(200, 2, 0, 0, 0, 0, 0, 0)),
		"half an option":       invalid(appendBytes(200)),
		"multicast source":     {"ipv6.bad_source", fromAddr("ff02::1")},
		// RFC 6980 §5
		"fragment header": invalid(func(p w.Packet) w.Packet { return p.Behind(layers.IPProtocolIPv6Fragment, 0, 0, 0, 0, 0, 1) }),
	}
	if fixed == 8 {
		all["too short"] = damage{"icmpv6.short", all["too short"].apply}
	}
	maps.Copy(all, own)
	return all
}

var multicastTarget = invalid(setBytes(8, w.AllNodes().Addr.AsSlice()...))

// oddities are what a receiver must overlook (RFC 4861 §9), given where the
// message has reserved bits.
func oddities(reservedAt int, reserved ...byte) map[string]func(w.Packet) w.Packet {
	return map[string]func(w.Packet) w.Packet{
		"plain":          appendBytes(),
		"reserved bits":  setBytes(reservedAt, reserved...),
		"unknown option": appendBytes(200, 1, 1, 2, 3, 4, 5, 6),
		"traffic class and flow label": func(p w.Packet) w.Packet {
			p.TrafficClass, p.FlowLabel = 0xe0, 0xabcde
			return p
		},
	}
}
