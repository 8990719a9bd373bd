package cli

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/sixstack/sixstack/ipv6"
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

// ChoiceFlag sets target to the value that one of a few words stands for.
func ChoiceFlag[T any](target *T, initial string, choices map[string]T) pflag.Value {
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

// MACFlag reads a unicast Ethernet address.
func MACFlag(target *net.HardwareAddr) pflag.Value {
	return &parsedFlag{kind: "MAC", parse: func(text string) error {
		mac, err := net.ParseMAC(text)
		if err != nil || len(mac) != 6 || mac[0]&1 != 0 || [6]byte(mac) == [6]byte{} {
			return errors.New("use a unicast Ethernet address, such as 02:00:00:00:00:01")
		}
		*target = mac
		return nil
	}}
}

// AddressFlag collects addresses that have a prefix length.
func AddressFlag(target *[]netip.Prefix) pflag.Value {
	return &parsedFlag{kind: "PREFIX", parse: func(text string) error {
		p, err := netip.ParsePrefix(text)
		a := p.Addr()
		isIPv6 := a.Is6() && !a.Is4In6()
		unicast := a.IsGlobalUnicast() || a.IsLinkLocalUnicast()
		if err != nil || !isIPv6 || !unicast {
			return errors.New("use a unicast IPv6 address with its prefix length, such as 2001:db8::1/64")
		}
		*target = append(*target, p)
		return nil
	}}
}

// UnicastFlag collects addresses.
func UnicastFlag(target *[]netip.Addr) pflag.Value {
	return &parsedFlag{kind: "ADDR", parse: func(text string) error {
		a, err := netip.ParseAddr(text)
		if err != nil || !a.Is6() || a.Is4In6() || a.IsMulticast() || a.IsUnspecified() {
			return errors.New("use a unicast IPv6 address, such as 2001:db8::1")
		}
		*target = append(*target, a)
		return nil
	}}
}

// OneFlag sets target to what parse makes of the flag's text.
func OneFlag[T any](target *T, kind string, parse func(string) (T, error)) pflag.Value {
	return &parsedFlag{kind: kind, parse: func(text string) (err error) {
		*target, err = parse(text)
		return err
	}}
}

// ListFlag is like OneFlag, for a flag that may be repeated.
func ListFlag[S ~[]T, T any](target *S, kind string, parse func(string) (T, error)) pflag.Value {
	return OneFlag(target, kind, func(text string) (S, error) {
		value, err := parse(text)
		return append(*target, value), err
	})
}

// ReadSecret takes from a file what others could read on a command line.
func ReadSecret(path string) (string, error) {
	const maxSecret = 4096
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSecret+1))
	secret := strings.TrimSpace(strings.TrimPrefix(string(data), "\ufeff"))
	if err == nil && (secret == "" || len(data) > maxSecret) {
		err = fmt.Errorf("%s is empty or too long; put just the key in it", path)
	}
	return secret, err
}

// RegisterNoOffload adds --no-offload.
func RegisterNoOffload(f *pflag.FlagSet, target *bool) {
	f.BoolVar(target, "no-offload", false, "do checksums and segmentation in software")
}

// DefaultRoutes returns the routes that --gateway stands for.
func DefaultRoutes(gateways []netip.Addr) (routes []ipv6.Route) {
	for _, router := range gateways {
		routes = append(routes, ipv6.Route{Prefix: netip.MustParsePrefix("::/0"), Router: router})
	}
	return routes
}
