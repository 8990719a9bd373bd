package dhcpv6

import (
	"encoding/binary"
	"fmt"
	"iter"
	"net/netip"
)

// IAType says what an identity association holds.
type IAType uint8

const (
	// IANA holds ordinary addresses (RFC 9915 §21.4).
	IANA IAType = iota
	// IATA holds temporary addresses (RFC 8415 §21.5). It is obsolete.
	IATA
	// IAPD holds delegated prefixes (RFC 9915 §21.21).
	IAPD
)

// String returns "IA_NA", "IA_TA" or "IA_PD".
func (t IAType) String() string { return IA{Type: t}.Code().String() }

// MarshalText returns the form of [IAType.String].
func (t IAType) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads the form of [IAType.String].
func (t *IAType) UnmarshalText(b []byte) error {
	for *t = IANA; *t <= IAPD; *t++ {
		if t.String() == string(b) {
			return nil
		}
	}
	return fmt.Errorf("%q is not IA_NA, IA_TA or IA_PD", b)
}

// IA is an identity association: a set of leases that are renewed together.
// Use [Options.IAs] to read those of every type.
type IA struct {
	Type IAType
	ID   uint32
	// T1 and T2 say when to Renew and when to Rebind. An IA_TA has neither.
	T1, T2 Seconds
	// Options holds [IAAddress] or [IAPrefix] options, and perhaps a [Status].
	Options Options
}

// Code implements [Option].
func (o IA) Code() Code {
	switch o.Type {
	case IATA:
		return CodeIATA
	case IAPD:
		return CodeIAPD
	default:
		return CodeIANA
	}
}

// AppendData implements [Option].
func (o IA) AppendData(b []byte) ([]byte, error) {
	b = append32(b, o.ID)
	if o.Type != IATA {
		b = append32(append32(b, o.T1), o.T2)
	}
	return o.Options.Append(b)
}

// Decode implements [Decoder].
func (o *IA) Decode(data []byte) error {
	fixed := 12
	if o.Type == IATA {
		fixed = 4
	}
	if len(data) < fixed {
		return errLength
	}
	o.ID = binary.BigEndian.Uint32(data)
	if o.Type != IATA {
		o.T1, o.T2 = secondsAt(data[4:]), secondsAt(data[8:])
	}
	return decodeOptions(&o.Options, data[fixed:])
}

// IAs yields every sound IA_NA, IA_TA and IA_PD, in order.
func (opts Options) IAs() iter.Seq[IA] {
	return func(yield func(IA) bool) {
		for _, o := range opts {
			var ia IA
			switch o.Code() {
			case CodeIANA:
			case CodeIATA:
				ia.Type = IATA
			case CodeIAPD:
				ia.Type = IAPD
			default:
				continue
			}
			if data, err := content(o); err == nil && ia.Decode(data) == nil && !yield(ia) {
				return
			}
		}
	}
}

// IAAddress is one address in an IA_NA or IA_TA (RFC 9915 §21.6).
type IAAddress struct {
	Addr             netip.Addr
	Preferred, Valid Seconds
	Options          Options
}

// Code implements [Option].
func (IAAddress) Code() Code { return CodeIAAddress }

// AppendData implements [Option].
func (o IAAddress) AppendData(b []byte) ([]byte, error) {
	return o.Options.Append(append32(append32(appendAddr(b, o.Addr), o.Preferred), o.Valid))
}

// Decode implements [Decoder].
func (o *IAAddress) Decode(data []byte) error {
	if len(data) < 24 {
		return errLength
	}
	o.Addr, o.Preferred, o.Valid = addrAt(data), secondsAt(data[16:]), secondsAt(data[20:])
	return decodeOptions(&o.Options, data[24:])
}

// IAPrefix is one prefix in an IA_PD (RFC 9915 §21.22). From a client, "::/n"
// is a hint that it would like a prefix of length n.
type IAPrefix struct {
	// Prefix is as it was sent: bits beyond its length may be set.
	Prefix           netip.Prefix
	Preferred, Valid Seconds
	Options          Options
}

// Code implements [Option].
func (IAPrefix) Code() Code { return CodeIAPrefix }

// AppendData implements [Option].
func (o IAPrefix) AppendData(b []byte) ([]byte, error) {
	b = append(append32(append32(b, o.Preferred), o.Valid), byte(max(o.Prefix.Bits(), 0)))
	return o.Options.Append(appendAddr(b, o.Prefix.Addr()))
}

// Decode implements [Decoder].
func (o *IAPrefix) Decode(data []byte) error {
	if len(data) < 25 {
		return errLength
	}
	o.Preferred, o.Valid = secondsAt(data), secondsAt(data[4:])
	if o.Prefix = netip.PrefixFrom(addrAt(data[9:]), int(data[8])); !o.Prefix.IsValid() {
		return errValue
	}
	return decodeOptions(&o.Options, data[25:])
}

func decodeOptions(opts *Options, data []byte) (err error) {
	*opts, err = ParseOptions(data)
	return err
}
