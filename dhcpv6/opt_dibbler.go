package dhcpv6

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
)

// These options are proposals from Dibbler. They are not standard.

const addrParamsFlags = 0x01

// AddrParams goes inside an [IAAddress], and declares a prefix around that
// address on-link, for links that have no router. It is not standard.
type AddrParams struct{ PrefixLen uint8 }

// Code implements [Option].
func (AddrParams) Code() Code { return CodeAddrParams }

// AppendData implements [Option].
func (o AddrParams) AppendData(b []byte) ([]byte, error) {
	if o.PrefixLen > 128 {
		return nil, fmt.Errorf("a prefix length is at most 128, not %d", o.PrefixLen)
	}
	return append(b, o.PrefixLen, addrParamsFlags), nil
}

// Decode implements [Decoder].
func (o *AddrParams) Decode(data []byte) error {
	if len(data) != 2 {
		return errLength
	}
	if data[0] > 128 {
		return errValue
	}
	o.PrefixLen = data[0]
	return nil
}

// BootParams says where and how to fetch a boot image. It is not standard and
// has no assigned code: set Number, and read it with [Options.Decode].
type BootParams struct {
	Number Code
	Server netip.Addr
	// Protocol, Path and KernelOptions hold at most 255 bytes each.
	Protocol, Path, KernelOptions string
}

// Code implements [Option].
func (o BootParams) Code() Code { return o.Number }

// AppendData implements [Option].
func (o BootParams) AppendData(b []byte) ([]byte, error) {
	if o.Number == 0 {
		return nil, errors.New("boot parameters have no assigned code; configure one")
	}
	b, err := appendAddrs(b, o.Server)
	if err != nil {
		return nil, err
	}
	for _, s := range []string{o.Protocol, o.Path, o.KernelOptions} {
		if len(s) > math.MaxUint8 {
			return nil, fmt.Errorf("a boot parameter holds at most 255 bytes, not %d", len(s))
		}
		b = append(append(b, byte(len(s))), s...)
	}
	return b, nil
}

// Decode implements [Decoder].
func (o *BootParams) Decode(data []byte) error {
	if len(data) < 16 {
		return errLength
	}
	o.Server, data = addrAt(data), data[16:]
	for _, s := range []*string{&o.Protocol, &o.Path, &o.KernelOptions} {
		if len(data) == 0 || int(data[0]) >= len(data) {
			return errLength
		}
		end := 1 + int(data[0])
		*s, data = text(data[1:end]), data[end:]
	}
	return decodeEmpty(data)
}
