package main

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// parsedFlag is a flag whose text goes through a function, so that a bad value
// is reported beside the flag's name.
type parsedFlag struct {
	kind  string // shown in the help
	text  string
	parse func(string) error
}

func (f *parsedFlag) Type() string   { return f.kind }
func (f *parsedFlag) String() string { return f.text }

func (f *parsedFlag) Set(text string) error {
	f.text = text
	return f.parse(text)
}

// choiceFlag sets target to the value that one of a few words stands for.
func choiceFlag[T any](target *T, initial string, choices map[string]T) *parsedFlag {
	*target = choices[initial]
	words := slices.Sorted(maps.Keys(choices))
	return &parsedFlag{strings.Join(words, "|"), initial, func(text string) error {
		value, ok := choices[strings.ToLower(text)]
		if !ok {
			return fmt.Errorf("use one of %s", strings.Join(words, ", "))
		}
		*target = value
		return nil
	}}
}

func macFlag(target *net.HardwareAddr) *parsedFlag {
	return &parsedFlag{kind: "MAC", parse: func(text string) error {
		mac, err := net.ParseMAC(text)
		if err != nil || len(mac) != 6 || mac[0]&1 != 0 || [6]byte(mac) == [6]byte{} {
			return errors.New("use a unicast Ethernet address, such as 02:00:00:00:00:01")
		}
		*target = mac
		return nil
	}}
}

// addressFlag collects addresses that have a prefix length.
func addressFlag(target *[]netip.Prefix) *parsedFlag {
	return &parsedFlag{kind: "PREFIX", parse: func(text string) error {
		p, err := netip.ParsePrefix(text)
		if a := p.Addr(); err != nil || !a.Is6() || a.Is4In6() || !a.IsGlobalUnicast() && !a.IsLinkLocalUnicast() {
			return errors.New("use a unicast IPv6 address with its prefix length, such as 2001:db8::1/64")
		}
		*target = append(*target, p)
		return nil
	}}
}

// unicastFlag collects addresses.
func unicastFlag(target *[]netip.Addr) *parsedFlag {
	return &parsedFlag{kind: "ADDR", parse: func(text string) error {
		a, err := netip.ParseAddr(text)
		if err != nil || !a.Is6() || a.Is4In6() || a.IsMulticast() || a.IsUnspecified() {
			return errors.New("use a unicast IPv6 address, such as 2001:db8::1")
		}
		*target = append(*target, a)
		return nil
	}}
}
