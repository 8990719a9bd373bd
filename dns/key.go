package dns

import (
	"encoding/base64"
	"errors"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// Key is a secret shared with a name server, for TSIG (RFC 8945).
type Key struct {
	name, algorithm string  // with a final dot
	secret          *string // in base 64; a pointer, so that no format verb prints it
}

// ParseKey reads "[ALGORITHM:]NAME:BASE64", as nsupdate -y does. The default
// algorithm is hmac-sha256. Its errors never repeat the text.
func ParseKey(text string) (Key, error) {
	parts := strings.Split(strings.TrimSpace(text), ":")
	if len(parts) == 2 {
		parts = slices.Insert(parts, 0, dns.HmacSHA256)
	}
	if len(parts) != 3 {
		return Key{}, errors.New("write a TSIG key as [ALGORITHM:]NAME:BASE64")
	}
	k := Key{algorithm: dns.CanonicalName(parts[0]), name: dns.CanonicalName(parts[1]), secret: &parts[2]}
	secret, err := base64.StdEncoding.DecodeString(*k.secret)
	switch {
	case !slices.Contains([]string{dns.HmacSHA1, dns.HmacSHA224, dns.HmacSHA256, dns.HmacSHA384, dns.HmacSHA512}, k.algorithm):
		return Key{}, errors.New("the TSIG key's algorithm must be hmac-sha1, hmac-sha224, hmac-sha256, hmac-sha384 or hmac-sha512")
	case !isHostName(k.name):
		return Key{}, errors.New("the TSIG key's name must be a domain name, the same as on the name server")
	case err != nil || len(secret) == 0:
		return Key{}, errors.New("the TSIG key's secret must be in base 64, as keymgr and tsig-keygen print it")
	}
	return k, nil
}

// String returns the algorithm and the name, without the secret.
func (k Key) String() string {
	return strings.TrimSuffix(k.algorithm, ".") + ":" + strings.TrimSuffix(k.name, ".")
}
