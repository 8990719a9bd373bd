package dhcpv6

import (
	"encoding/binary"
	"fmt"
	"net/netip"
)

// These options steer an exchange between client and server.

// ClientID names the client (RFC 9915 §21.2).
type ClientID DUID

// Code implements [Option].
func (ClientID) Code() Code { return CodeClientID }

// AppendData implements [Option].
func (o ClientID) AppendData(b []byte) ([]byte, error) { return appendDUID(b, DUID(o)) }

// Decode implements [Decoder].
func (o *ClientID) Decode(data []byte) error { return decodeDUID(o, data) }

// ServerID names the server (RFC 9915 §21.3).
type ServerID DUID

// Code implements [Option].
func (ServerID) Code() Code { return CodeServerID }

// AppendData implements [Option].
func (o ServerID) AppendData(b []byte) ([]byte, error) { return appendDUID(b, DUID(o)) }

// Decode implements [Decoder].
func (o *ServerID) Decode(data []byte) error { return decodeDUID(o, data) }

// OptionRequest lists the options that a client wants (RFC 9915 §21.7).
type OptionRequest []Code

// Code implements [Option].
func (OptionRequest) Code() Code { return CodeOptionRequest }

// AppendData implements [Option].
func (o OptionRequest) AppendData(b []byte) ([]byte, error) { return appendList16(b, o), nil }

// Decode implements [Decoder].
func (o *OptionRequest) Decode(data []byte) error { return decodeList16(o, data) }

// Preference ranks a server: the highest wins, and 255 wins at once (RFC 9915 §21.8).
type Preference uint8

// Code implements [Option].
func (Preference) Code() Code { return CodePreference }

// AppendData implements [Option].
func (o Preference) AppendData(b []byte) ([]byte, error) { return append(b, byte(o)), nil }

// Decode implements [Decoder].
func (o *Preference) Decode(data []byte) error { return decode8(o, data) }

// ElapsedTime is how long a client has been trying, in hundredths of a second
// (RFC 9915 §21.9).
type ElapsedTime uint16

// Code implements [Option].
func (ElapsedTime) Code() Code { return CodeElapsedTime }

// AppendData implements [Option].
func (o ElapsedTime) AppendData(b []byte) ([]byte, error) { return append16(b, o), nil }

// Decode implements [Decoder].
func (o *ElapsedTime) Decode(data []byte) error { return decode16(o, data) }

// ServerUnicast invites a client to send to this address (RFC 8415 §21.12).
// It is obsolete.
type ServerUnicast struct{ Addr netip.Addr }

// Code implements [Option].
func (ServerUnicast) Code() Code { return CodeServerUnicast }

// AppendData implements [Option].
func (o ServerUnicast) AppendData(b []byte) ([]byte, error) { return appendAddrs(b, o.Addr) }

// Decode implements [Decoder].
func (o *ServerUnicast) Decode(data []byte) error {
	if len(data) != 16 {
		return errLength
	}
	o.Addr = addrAt(data)
	return nil
}

// RapidCommit asks for, or grants, a lease in two messages (RFC 9915 §21.14).
type RapidCommit struct{}

// Code implements [Option].
func (RapidCommit) Code() Code { return CodeRapidCommit }

// AppendData implements [Option].
func (RapidCommit) AppendData(b []byte) ([]byte, error) { return b, nil }

// Decode implements [Decoder].
func (*RapidCommit) Decode(data []byte) error { return decodeEmpty(data) }

// ReconfigureMessage says which message a Reconfigure asks for (RFC 9915 §21.19).
type ReconfigureMessage MessageType

// Code implements [Option].
func (ReconfigureMessage) Code() Code { return CodeReconfigureMessage }

// AppendData implements [Option].
func (o ReconfigureMessage) AppendData(b []byte) ([]byte, error) { return append(b, byte(o)), nil }

// Decode implements [Decoder].
func (o *ReconfigureMessage) Decode(data []byte) error { return decode8(o, data) }

// ReconfigureAccept says that Reconfigure may be used (RFC 9915 §21.20).
type ReconfigureAccept struct{}

// Code implements [Option].
func (ReconfigureAccept) Code() Code { return CodeReconfigureAccept }

// AppendData implements [Option].
func (ReconfigureAccept) AppendData(b []byte) ([]byte, error) { return b, nil }

// Decode implements [Decoder].
func (*ReconfigureAccept) Decode(data []byte) error { return decodeEmpty(data) }

// RefreshTime is how long stateless configuration lasts (RFC 9915 §21.23).
type RefreshTime Seconds

// Code implements [Option].
func (RefreshTime) Code() Code { return CodeRefreshTime }

// AppendData implements [Option].
func (o RefreshTime) AppendData(b []byte) ([]byte, error) { return append32(b, o), nil }

// Decode implements [Decoder].
func (o *RefreshTime) Decode(data []byte) error { return decode32(o, data) }

// SolMaxRT is the longest wait between Solicits (RFC 9915 §21.24).
type SolMaxRT Seconds

// Code implements [Option].
func (SolMaxRT) Code() Code { return CodeSolMaxRT }

// AppendData implements [Option].
func (o SolMaxRT) AppendData(b []byte) ([]byte, error) { return append32(b, o), nil }

// Decode implements [Decoder].
func (o *SolMaxRT) Decode(data []byte) error { return decode32(o, data) }

// InfMaxRT is the longest wait between Information-requests (RFC 9915 §21.25).
type InfMaxRT Seconds

// Code implements [Option].
func (InfMaxRT) Code() Code { return CodeInfMaxRT }

// AppendData implements [Option].
func (o InfMaxRT) AppendData(b []byte) ([]byte, error) { return append32(b, o), nil }

// Decode implements [Decoder].
func (o *InfMaxRT) Decode(data []byte) error { return decode32(o, data) }

// StatusCode is the outcome of a request.
type StatusCode uint16

// The status codes of RFC 9915 §21.13.
const (
	Success StatusCode = iota
	UnspecFail
	NoAddrsAvail
	NoBinding
	NotOnLink
	UseMulticast
	NoPrefixAvail
)

// String returns the RFC's name for the code.
func (c StatusCode) String() string {
	if c > NoPrefixAvail {
		return fmt.Sprintf("status %d", uint16(c))
	}
	return [...]string{"Success", "UnspecFail", "NoAddrsAvail", "NoBinding", "NotOnLink", "UseMulticast", "NoPrefixAvail"}[c]
}

// Status reports on the message, IA or lease that holds it (RFC 9915 §21.13).
type Status struct {
	Result  StatusCode
	Message string
}

// Code implements [Option].
func (Status) Code() Code { return CodeStatus }

// AppendData implements [Option].
func (o Status) AppendData(b []byte) ([]byte, error) {
	return append(append16(b, o.Result), o.Message...), nil
}

// Decode implements [Decoder].
func (o *Status) Decode(data []byte) error {
	if len(data) < 2 {
		return errLength
	}
	*o = Status{StatusCode(binary.BigEndian.Uint16(data)), text(data[2:])}
	return nil
}

// String returns the code's name and the quoted message.
func (o Status) String() string {
	if o.Message == "" {
		return o.Result.String()
	}
	return fmt.Sprintf("%v %q", o.Result, o.Message)
}

// Status returns the list's status. None means Success (RFC 9915 §21.13), and
// one that cannot be read is UnspecFail.
func (opts Options) Status() Status {
	var s Status
	if data, ok := opts.Data(CodeStatus); ok && s.Decode(data) != nil {
		s.Result = UnspecFail
	}
	return s
}
