package dhcpv6

import (
	"encoding/binary"
	"strings"
)

// These options describe the client: its name, its kind and how it boots.

// FQDNFlags say who updates DNS (RFC 4704 §4.1). With none set, the client
// updates its AAAA record and the server the PTR record.
type FQDNFlags uint8

const (
	// FQDNServerUpdates is S: the server updates the AAAA record too.
	FQDNServerUpdates FQDNFlags = 1 << iota
	// FQDNOverridden is O: the server did not follow the client's S.
	FQDNOverridden
	// FQDNNoServerUpdates is N: the server updates nothing.
	FQDNNoServerUpdates
	// FQDNNoDNS is D, a non-standard proposal from Dibbler: neither side
	// updates DNS. A server that honours it sends it back.
	FQDNNoDNS
)

// String returns the letters of the flags that are set, or "none".
func (f FQDNFlags) String() string {
	var s []byte
	for i, letter := range []byte("SOND") {
		if f&(1<<i) != 0 {
			s = append(s, letter)
		}
	}
	if s == nil {
		return "none"
	}
	return string(s)
}

// FQDN is the client's name (RFC 4704).
type FQDN struct {
	Flags FQDNFlags
	// Name is complete if it ends in a dot, and otherwise for the server to
	// complete. An empty name asks the server to choose one.
	Name string
}

// Code implements [Option].
func (FQDN) Code() Code { return CodeFQDN }

// AppendData implements [Option].
func (o FQDN) AppendData(b []byte) ([]byte, error) {
	b = append(b, byte(o.Flags))
	switch {
	case o.Name == "":
		return b, nil
	case strings.HasSuffix(o.Name, "."):
		return appendNames(b, o.Name)
	}
	return appendLabels(b, o.Name)
}

// Decode implements [Decoder].
func (o *FQDN) Decode(data []byte) error {
	if len(data) < 1 {
		return errLength
	}
	name, rooted, _, err := cutName(data[1:])
	if rooted && name != "" {
		name += "."
	}
	*o = FQDN{FQDNFlags(data[0]), name}
	return err
}

// UserClass lists the groups that a client belongs to (RFC 9915 §21.15).
type UserClass []string

// Code implements [Option].
func (UserClass) Code() Code { return CodeUserClass }

// AppendData implements [Option].
func (o UserClass) AppendData(b []byte) ([]byte, error) { return appendItems(b, o), nil }

// Decode implements [Decoder].
func (o *UserClass) Decode(data []byte) error { return decodeItems(o, data) }

// VendorClass says who made the client, and what it is (RFC 9915 §21.16).
type VendorClass struct {
	Enterprise uint32
	Classes    []string
}

// Code implements [Option].
func (VendorClass) Code() Code { return CodeVendorClass }

// AppendData implements [Option].
func (o VendorClass) AppendData(b []byte) ([]byte, error) {
	return appendItems(append32(b, o.Enterprise), o.Classes), nil
}

// Decode implements [Decoder].
func (o *VendorClass) Decode(data []byte) error {
	if len(data) < 4 {
		return errLength
	}
	o.Enterprise = binary.BigEndian.Uint32(data)
	return decodeItems(&o.Classes, data[4:])
}

// VendorData holds options whose codes are a vendor's own (RFC 9915 §21.17).
type VendorData struct {
	Enterprise uint32
	Options    Options
}

// Code implements [Option].
func (VendorData) Code() Code { return CodeVendorData }

// AppendData implements [Option].
func (o VendorData) AppendData(b []byte) ([]byte, error) {
	return o.Options.Append(append32(b, o.Enterprise))
}

// Decode implements [Decoder].
func (o *VendorData) Decode(data []byte) error {
	if len(data) < 4 {
		return errLength
	}
	o.Enterprise = binary.BigEndian.Uint32(data)
	return decodeOptions(&o.Options, data[4:])
}

// BootFileURL is where to fetch the boot image (RFC 5970 §3.1).
type BootFileURL string

// Code implements [Option].
func (BootFileURL) Code() Code { return CodeBootFileURL }

// AppendData implements [Option].
func (o BootFileURL) AppendData(b []byte) ([]byte, error) { return append(b, o...), nil }

// Decode implements [Decoder].
func (o *BootFileURL) Decode(data []byte) error { *o = BootFileURL(text(data)); return nil }

// BootFileParams lists the arguments of the boot image (RFC 5970 §3.2).
type BootFileParams []string

// Code implements [Option].
func (BootFileParams) Code() Code { return CodeBootFileParams }

// AppendData implements [Option].
func (o BootFileParams) AppendData(b []byte) ([]byte, error) { return appendItems(b, o), nil }

// Decode implements [Decoder].
func (o *BootFileParams) Decode(data []byte) error { return decodeItems(o, data) }

// ClientArch lists the IANA processor architecture types that a client can
// boot, best first (RFC 5970 §3.3).
type ClientArch []uint16

// Code implements [Option].
func (ClientArch) Code() Code { return CodeClientArch }

// AppendData implements [Option].
func (o ClientArch) AppendData(b []byte) ([]byte, error) { return appendList16(b, o), nil }

// Decode implements [Decoder].
func (o *ClientArch) Decode(data []byte) error { return decodeList16(o, data) }
