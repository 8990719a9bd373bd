package dhcpv6

import (
	"crypto/hmac"
	"crypto/md5" // Both protocols are defined with HMAC-MD5.
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// AuthProtocol says how an [Authentication] option is to be read.
type AuthProtocol uint8

const (
	// AuthDelayed is delayed authentication (RFC 3315 §21.4), now obsolete.
	AuthDelayed AuthProtocol = 2
	// AuthReconfigureKey protects Reconfigure messages (RFC 9915 §20.4).
	AuthReconfigureKey AuthProtocol = 3
)

const (
	algorithmHMACMD5 = 1
	authFixedLen     = 11
	keyIDLen         = 4

	// The first byte of the information under AuthReconfigureKey.
	infoKey    = 1
	infoDigest = 2
)

// ErrAuth is wrapped by every error about a message that fails authentication.
var ErrAuth = errors.New("dhcpv6: authentication failed")

var (
	errAuthCount  = fmt.Errorf("%w: not exactly one Authentication option", ErrAuth)
	errAuthMethod = fmt.Errorf("%w: another protocol, algorithm or key", ErrAuth)
	errAuthDigest = fmt.Errorf("%w: wrong digest", ErrAuth)
)

// Authentication is the option of RFC 9915 §21.11. [ReconfigureKey] and
// [DelayedKey] make and check it.
type Authentication struct {
	Protocol  AuthProtocol
	Algorithm uint8
	// RDM is the replay detection method. Zero means that Replay always grows.
	RDM    uint8
	Replay uint64
	Info   []byte
}

// Code implements [Option].
func (Authentication) Code() Code { return CodeAuthentication }

// AppendData implements [Option].
func (o Authentication) AppendData(b []byte) ([]byte, error) {
	b = append(b, byte(o.Protocol), o.Algorithm, o.RDM)
	return append(binary.BigEndian.AppendUint64(b, o.Replay), o.Info...), nil
}

// Decode implements [Decoder].
func (o *Authentication) Decode(data []byte) error {
	if len(data) < authFixedLen {
		return errLength
	}
	*o = Authentication{AuthProtocol(data[0]), data[1], data[2], binary.BigEndian.Uint64(data[3:]), data[authFixedLen:]}
	return nil
}

// uses allows RDM 1 as well, which is how Dibbler marks a growing counter.
func (o Authentication) uses(p AuthProtocol) bool {
	return o.Protocol == p && o.Algorithm == algorithmHMACMD5 && o.RDM <= 1
}

// ReconfigureKey is the random secret that a server gives a client in a Reply,
// and later signs its Reconfigure messages with (RFC 9915 §20.4).
type ReconfigureKey [16]byte

// Grant returns the option that hands the key to the client.
func (k ReconfigureKey) Grant(replay uint64) Authentication {
	return Authentication{AuthReconfigureKey, algorithmHMACMD5, 0, replay, append([]byte{infoKey}, k[:]...)}
}

// ReconfigureKey returns the key that the option grants, if it does.
func (o Authentication) ReconfigureKey() (ReconfigureKey, bool) {
	if !o.uses(AuthReconfigureKey) || len(o.Info) != 1+len(ReconfigureKey{}) || o.Info[0] != infoKey {
		return ReconfigureKey{}, false
	}
	return ReconfigureKey(o.Info[1:]), true
}

// Sign appends m to b, with an Authentication option added.
func (k ReconfigureKey) Sign(b []byte, m Message, replay uint64) ([]byte, error) {
	return k.signer().sign(b, m, replay)
}

// Verify checks a packet's digest. The caller must still check that replay is
// greater than the last value from that server.
func (k ReconfigureKey) Verify(packet []byte) (replay uint64, err error) {
	return k.signer().verify(packet)
}

func (k ReconfigureKey) signer() signer { return signer{AuthReconfigureKey, []byte{infoDigest}, k[:]} }

// DelayedKey is a secret that client and server share for delayed
// authentication (RFC 3315 §21.4). The protocol is legacy and rests on MD5.
type DelayedKey struct {
	Realm  string
	ID     uint32
	Secret []byte
}

// RequestDelayedAuth returns the option with which a Solicit or an
// Information-request asks the server to choose a key.
func RequestDelayedAuth() Authentication {
	return Authentication{Protocol: AuthDelayed, Algorithm: algorithmHMACMD5}
}

// DelayedKeyID names the key that a message claims to be signed with. It
// reports false for the option of [RequestDelayedAuth].
func (o Authentication) DelayedKeyID() (realm string, id uint32, ok bool) {
	realmLen := len(o.Info) - keyIDLen - md5.Size
	if !o.uses(AuthDelayed) || realmLen < 0 {
		return "", 0, false
	}
	return string(o.Info[:realmLen]), binary.BigEndian.Uint32(o.Info[realmLen:]), true
}

// Sign appends m to b, with an Authentication option added.
func (k DelayedKey) Sign(b []byte, m Message, replay uint64) ([]byte, error) {
	return k.signer().sign(b, m, replay)
}

// Verify checks a packet's realm, key ID and digest. The caller must still
// check that replay is greater than the last value from that peer.
func (k DelayedKey) Verify(packet []byte) (replay uint64, err error) {
	return k.signer().verify(packet)
}

func (k DelayedKey) signer() signer {
	return signer{AuthDelayed, append32([]byte(k.Realm), k.ID), k.Secret}
}

// signer is what the two protocols share: the option's information is a label,
// then an HMAC-MD5 of the whole message with zeros in the digest's place.
type signer struct {
	protocol AuthProtocol
	label    []byte
	secret   []byte
}

func (s signer) sign(b []byte, m Message, replay uint64) ([]byte, error) {
	start := len(b)
	info := append(slices.Clip(s.label), make([]byte, md5.Size)...)
	m.Options = append(slices.Clip(m.Options), Authentication{s.protocol, algorithmHMACMD5, 0, replay, info})
	b, err := m.Append(b)
	if err != nil {
		return nil, err
	}
	copy(b[len(b)-md5.Size:], s.digest(b[start:]))
	return b, nil
}

func (s signer) verify(packet []byte) (uint64, error) {
	packet = slices.Clone(packet) // The digest is zeroed below, through auth.Info.
	m, err := Parse(packet)
	if err != nil {
		return 0, err
	}
	found := slices.DeleteFunc(m.Options, func(o Option) bool { return o.Code() != CodeAuthentication })
	auth, ok := Get[Authentication](found)
	if !ok || len(found) != 1 {
		return 0, errAuthCount
	}
	n := len(s.label)
	if !auth.uses(s.protocol) || len(auth.Info) != n+md5.Size || !slices.Equal(auth.Info[:n], s.label) {
		return 0, errAuthMethod
	}
	claimed := [md5.Size]byte(auth.Info[n:])
	clear(auth.Info[n:])
	if !hmac.Equal(claimed[:], s.digest(packet)) {
		return 0, errAuthDigest
	}
	return auth.Replay, nil
}

func (s signer) digest(packet []byte) []byte {
	mac := hmac.New(md5.New, s.secret)
	mac.Write(packet)
	return mac.Sum(nil)
}
