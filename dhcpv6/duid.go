package dhcpv6

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net"
	"strings"
	"time"
)

// DUID identifies a client or a server (RFC 9915 §11). It holds the bytes as
// they are sent, in a string so that it can be compared and used as a map key.
type DUID string

// DUIDType is the first two bytes of a DUID.
type DUIDType uint16

// The DUID types of RFC 9915 §11.1. DUIDs of other types are valid too.
const (
	DUIDLLT DUIDType = iota + 1
	DUIDEN
	DUIDLL
	DUIDUUID
)

const (
	minDUIDLen = 3
	maxDUIDLen = 130

	hardwareEthernet = 1
	duidEpoch        = 946684800 // 2000-01-01 in Unix time
)

// NewDUIDLLT makes a DUID from an Ethernet address and the time of its making.
func NewDUIDLLT(mac net.HardwareAddr, made time.Time) DUID {
	b := append16(append16(nil, DUIDLLT), uint16(hardwareEthernet))
	return DUID(append(append32(b, uint32(made.Unix()-duidEpoch)), mac...))
}

// NewDUIDEN makes a DUID from an IANA enterprise number and an identifier.
func NewDUIDEN(enterprise uint32, id []byte) DUID {
	return DUID(append(append32(append16(nil, DUIDEN), enterprise), id...))
}

// NewDUIDLL makes a DUID from an Ethernet address.
func NewDUIDLL(mac net.HardwareAddr) DUID {
	return DUID(append(append16(append16(nil, DUIDLL), uint16(hardwareEthernet)), mac...))
}

// NewDUIDUUID makes a DUID from a UUID (RFC 6355).
func NewDUIDUUID(uuid [16]byte) DUID { return DUID(append(append16(nil, DUIDUUID), uuid[:]...)) }

// ParseDUID reads hexadecimal bytes separated by colons, dashes or nothing.
// Between colons a byte may have one digit, as dhclient prints it.
func ParseDUID(s string) (DUID, error) {
	parts := strings.Split(strings.TrimSpace(s), ":")
	for i, part := range parts {
		if len(part) == 1 {
			parts[i] = "0" + part
		}
	}
	b, err := hex.DecodeString(strings.ReplaceAll(strings.Join(parts, ""), "-", ""))
	if err != nil || !DUID(b).Valid() {
		return "", fmt.Errorf("%q is not a DUID: write %d to %d bytes in hexadecimal, such as 00:03:00:01:02:00:00:00:00:01",
			s, minDUIDLen, maxDUIDLen)
	}
	return DUID(b), nil
}

// Valid reports whether the DUID has a length that RFC 9915 §11.1 allows.
func (d DUID) Valid() bool { return len(d) >= minDUIDLen && len(d) <= maxDUIDLen }

// Type returns the DUID's type, or zero if it is not valid.
func (d DUID) Type() DUIDType {
	if !d.Valid() {
		return 0
	}
	return DUIDType(binary.BigEndian.Uint16([]byte(d[:2])))
}

// HardwareAddr returns the link-layer address in a DUID-LLT or DUID-LL, and
// otherwise nil. The owner may no longer be using that address.
func (d DUID) HardwareAddr() net.HardwareAddr {
	switch {
	case d.Type() == DUIDLLT && len(d) > 8:
		return net.HardwareAddr(d[8:])
	case d.Type() == DUIDLL && len(d) > 4:
		return net.HardwareAddr(d[4:])
	}
	return nil
}

// String returns the bytes in hexadecimal, separated by colons.
func (d DUID) String() string { return net.HardwareAddr(d).String() }

// MarshalText returns the form of [DUID.String].
func (d DUID) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText accepts what [ParseDUID] does, and empty text for no DUID.
func (d *DUID) UnmarshalText(b []byte) (err error) {
	*d = ""
	if len(b) > 0 {
		*d, err = ParseDUID(string(b))
	}
	return err
}

func appendDUID(b []byte, d DUID) ([]byte, error) {
	if !d.Valid() {
		return nil, fmt.Errorf("a DUID has %d to %d bytes, not %d", minDUIDLen, maxDUIDLen, len(d))
	}
	return append(b, d...), nil
}

func decodeDUID[T ~string](v *T, data []byte) error {
	d := DUID(data)
	if !d.Valid() {
		return errLength
	}
	*v = T(d)
	return nil
}

// ClientID returns the client's DUID, or "" if it is missing or damaged.
func (opts Options) ClientID() DUID { return opts.duid(CodeClientID) }

// ServerID returns the server's DUID, or "" if it is missing or damaged.
func (opts Options) ServerID() DUID { return opts.duid(CodeServerID) }

func (opts Options) duid(code Code) DUID {
	data, _ := opts.Data(code)
	if d := DUID(data); d.Valid() {
		return d
	}
	return ""
}
