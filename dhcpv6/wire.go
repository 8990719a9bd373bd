package dhcpv6

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"
	"time"
)

// This file holds the field formats that options share (RFC 7227 §5).

var (
	errLength  = fmt.Errorf("%w: wrong length", ErrMalformed)
	errValue   = fmt.Errorf("%w: value out of range", ErrMalformed)
	errBadName = fmt.Errorf("%w: not a domain name", ErrMalformed)
	errEmpty   = errors.New("the list is empty; give an entry or leave the option out")
)

// Seconds is a lifetime or a timer as it is sent.
type Seconds uint32

// Infinity is a time that never runs out (RFC 9915 §7.7).
const Infinity Seconds = math.MaxUint32

// SecondsOf rounds d down to whole seconds, between zero and [Infinity].
func SecondsOf(d time.Duration) Seconds {
	return Seconds(min(max(d/time.Second, 0), time.Duration(Infinity)))
}

// Duration converts s. [Infinity] becomes about 136 years.
func (s Seconds) Duration() time.Duration { return time.Duration(s) * time.Second }

// After returns the moment s after start, or the zero time for [Infinity].
func (s Seconds) After(start time.Time) time.Time {
	if s == Infinity {
		return time.Time{}
	}
	return start.Add(s.Duration())
}

func append16[T ~uint16](b []byte, v T) []byte { return binary.BigEndian.AppendUint16(b, uint16(v)) }
func append32[T ~uint32](b []byte, v T) []byte { return binary.BigEndian.AppendUint32(b, uint32(v)) }

func secondsAt(b []byte) Seconds { return Seconds(binary.BigEndian.Uint32(b)) }
func addrAt(b []byte) netip.Addr { return netip.AddrFrom16([16]byte(b)) }

func decode8[T ~uint8](v *T, data []byte) error {
	if len(data) != 1 {
		return errLength
	}
	*v = T(data[0])
	return nil
}

func decode16[T ~uint16](v *T, data []byte) error {
	if len(data) != 2 {
		return errLength
	}
	*v = T(binary.BigEndian.Uint16(data))
	return nil
}

func decode32[T ~uint32](v *T, data []byte) error {
	if len(data) != 4 {
		return errLength
	}
	*v = T(binary.BigEndian.Uint32(data))
	return nil
}

func decodeEmpty(data []byte) error {
	if len(data) != 0 {
		return errLength
	}
	return nil
}

func appendList16[T ~uint16](b []byte, list []T) []byte {
	for _, v := range list {
		b = append16(b, v)
	}
	return b
}

func decodeList16[S ~[]T, T ~uint16](list *S, data []byte) error {
	if len(data)%2 != 0 {
		return errLength
	}
	*list = make(S, len(data)/2)
	for i := range *list {
		(*list)[i] = T(binary.BigEndian.Uint16(data[2*i:]))
	}
	return nil
}

func appendAddr(b []byte, addr netip.Addr) []byte {
	raw := addr.As16()
	return append(b, raw[:]...)
}

func appendAddrs(b []byte, addrs ...netip.Addr) ([]byte, error) {
	if len(addrs) == 0 {
		return nil, errEmpty
	}
	for _, addr := range addrs {
		if !addr.Is6() {
			return nil, fmt.Errorf("%v is not an IPv6 address", addr)
		}
		b = appendAddr(b, addr)
	}
	return b, nil
}

func decodeAddrs[S ~[]netip.Addr](list *S, data []byte) error {
	if len(data) == 0 || len(data)%16 != 0 {
		return errLength
	}
	*list = make(S, len(data)/16)
	for i := range *list {
		(*list)[i] = addrAt(data[16*i:])
	}
	return nil
}

// text cuts at the first NUL, since Dibbler ends strings with one and a stray byte.
func text(data []byte) string {
	data, _, _ = bytes.Cut(data, []byte{0})
	return string(data)
}

// appendItems writes each item after a 16-bit length. An item that is too long
// for that also makes its option too long, which [Options.Append] reports.
func appendItems(b []byte, items []string) []byte {
	for _, item := range items {
		b = append(append16(b, uint16(len(item))), item...)
	}
	return b
}

func decodeItems[S ~[]string](list *S, data []byte) error {
	*list = nil
	for len(data) > 0 {
		if len(data) < 2 {
			return errLength
		}
		end := 2 + int(binary.BigEndian.Uint16(data))
		if end > len(data) {
			return errLength
		}
		*list, data = append(*list, string(data[2:end])), data[end:]
	}
	return nil
}

const (
	maxLabelLen = 63
	maxNameLen  = 253
)

// validLabel admits only what host and service names use, so that a name from
// the network is safe in a file or on a terminal. Compression pointers, which
// RFC 9915 §10 forbids, fail as overlong labels.
func validLabel(label string) bool {
	return label != "" && len(label) <= maxLabelLen && !strings.ContainsFunc(label, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '-' && r != '_'
	})
}

// appendLabels writes a name without its closing zero label.
func appendLabels(b []byte, name string) ([]byte, error) {
	trimmed := strings.TrimSuffix(name, ".")
	if len(trimmed) > maxNameLen {
		return nil, fmt.Errorf("the name %q is longer than %d characters", name, maxNameLen)
	}
	for label := range strings.SplitSeq(trimmed, ".") {
		if !validLabel(label) {
			return nil, fmt.Errorf("%q is not a domain name: each part needs 1 to 63 letters, digits, '-' or '_'", name)
		}
		b = append(append(b, byte(len(label))), label...)
	}
	return b, nil
}

func appendNames(b []byte, names ...string) ([]byte, error) {
	if len(names) == 0 {
		return nil, errEmpty
	}
	for _, name := range names {
		var err error
		if b, err = appendLabels(b, name); err != nil {
			return nil, err
		}
		b = append(b, 0)
	}
	return b, nil
}

// cutName reads one name, without a final dot. It is rooted if it ended in the
// zero label rather than with the data.
func cutName(data []byte) (name string, rooted bool, rest []byte, err error) {
	for len(data) > 0 && data[0] != 0 {
		end := 1 + int(data[0])
		if end > len(data) || !validLabel(string(data[1:end])) {
			return "", false, nil, errBadName
		}
		if name != "" {
			name += "."
		}
		name, data = name+string(data[1:end]), data[end:]
		if len(name) > maxNameLen {
			return "", false, nil, errBadName
		}
	}
	if len(data) == 0 {
		return name, false, nil, nil
	}
	return name, true, data[1:], nil
}

func decodeNames[S ~[]string](list *S, data []byte) error {
	*list = nil
	for len(data) > 0 {
		name, _, rest, err := cutName(data)
		if err != nil {
			return err
		}
		if name != "" {
			*list = append(*list, name)
		}
		data = rest
	}
	if len(*list) == 0 {
		return errBadName
	}
	return nil
}

func decodeName[T ~string](v *T, data []byte) error {
	name, _, _, err := cutName(data)
	if err != nil || name == "" {
		return errBadName
	}
	*v = T(name)
	return nil
}
