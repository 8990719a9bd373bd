package configfile

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
)

// This file reads the DHCPv6 client's settings. The flags share its parsers.

// readClient has the keys of the host's DHCP flags.
func readClient(c *client.Config, t *table) {
	const maxIAs = 16
	c.Prefixes = int(t.get("prefixes").number(1, maxIAs))
	c.PrefixLen = int(t.get("prefix-length").number(1, 64))
	c.Addresses = int(t.get("addresses").number(1, maxIAs))
	c.NoAddress = t.get("no-address").flag()
	if t.get("request-temporary").flag() {
		c.TemporaryAddresses = 1
	}
	c.RapidCommit = t.get("rapid-commit").flag()
	c.ServerUnicast = t.get("server-unicast").flag()
	c.Routerless = t.get("routerless").flag()
	c.MultipleServers = t.get("multiple-servers").flag()
	c.NoReconfigure = t.get("no-reconfigure").flag()
	c.DUID = parsed(t.get("duid"), dhcpv6.ParseDUID)
	c.Hostname = strings.TrimSpace(t.get("hostname").text())
	c.DNSUpdate = parsed(t.get("dns-update"), parseDNSUpdate)
	c.RequestOptions = parsedList(t.get("request-option"), ParseOptionCode)
	c.AuthKeys = tables(t.get("auth-key"), readKey)
	c.SendOptions = slices.Concat(parsedList(t.get("vendor-class"), ParseVendorClass), parsedList(t.get("send-option"), ParseSendOption))
	classes := parsedList(t.get("user-class"), func(class string) (string, error) { return class, nil })
	if key, code := SentTwice(*c, classes); key != "" {
		t.get(key).fail("%s and send-option %d both send the %v option; leave out one of them", key, code, code)
	}
	if len(classes) > 0 {
		c.SendOptions = append(c.SendOptions, dhcpv6.UserClass(classes))
	}
}

// DNSUpdaters returns the words for who enters a client's name in DNS.
func DNSUpdaters() map[string]client.DNSUpdate {
	return map[string]client.DNSUpdate{
		"server": client.ServerUpdates, "client": client.ClientUpdates, "not-server": client.NoServerUpdates, "nobody": client.NoDNS,
	}
}

func parseDNSUpdate(text string) (client.DNSUpdate, error) {
	who, ok := DNSUpdaters()[strings.ToLower(text)]
	if !ok {
		return who, fmt.Errorf("%q updates nothing; use server, client, not-server or nobody", text)
	}
	return who, nil
}

// SentTwice returns a key whose option is among SendOptions too, or "".
func SentTwice(c client.Config, userClasses []string) (key string, code dhcpv6.Code) {
	for _, other := range []struct {
		key   string
		code  dhcpv6.Code
		given bool
	}{
		{"auth-key", dhcpv6.CodeAuthentication, len(c.AuthKeys) > 0},
		{"user-class", dhcpv6.CodeUserClass, len(userClasses) > 0},
		{"hostname", dhcpv6.CodeFQDN, c.Hostname != ""},
	} {
		if other.given && c.SendOptions.Has(other.code) {
			return other.key, other.code
		}
	}
	return "", 0
}

// ParseSendOption reads "CODE,0xHEX", an option for [client.Config.SendOptions].
// It refuses those that only the client can write.
func ParseSendOption(text string) (dhcpv6.Option, error) {
	number, value, _ := strings.Cut(text, ",")
	code, err := strconv.ParseUint(strings.TrimSpace(number), 10, 16)
	if value = strings.ToLower(strings.TrimSpace(value)); err != nil || code == 0 || !strings.HasPrefix(value, "0x") {
		return nil, errors.New(`give a code from 1 to 65535, a comma, and bytes after "0x", as in 15,0x00036c6162; "0x" alone is no bytes`)
	}
	o := dhcpv6.RawOption{Number: dhcpv6.Code(code)}
	if o.Data, err = ParseHex(value); err != nil {
		return nil, err
	}
	if cure := insteadOfSending(o.Number); cure != "" {
		return nil, fmt.Errorf("option %d (%v) cannot be sent as bytes; %s", code, o.Number, cure)
	}
	return o, nil
}

// insteadOfSending says what to do about an option that is the protocol's own, or "".
func insteadOfSending(code dhcpv6.Code) string {
	const writes = "the client writes it: "
	switch code {
	case dhcpv6.CodeClientID:
		return writes + "set duid"
	case dhcpv6.CodeIANA, dhcpv6.CodeIAAddress:
		return writes + "set addresses or no-address"
	case dhcpv6.CodeIATA:
		return writes + "set request-temporary"
	case dhcpv6.CodeIAPD, dhcpv6.CodeIAPrefix, dhcpv6.CodePrefixExclude:
		return writes + "set request-prefix or prefix-length"
	case dhcpv6.CodeOptionRequest:
		return writes + "add to it with request-option"
	case dhcpv6.CodeRapidCommit:
		return writes + "set rapid-commit"
	case dhcpv6.CodeReconfigureAccept:
		return writes + "it is sent unless no-reconfigure is set"
	case dhcpv6.CodeServerID, dhcpv6.CodeElapsedTime:
		return writes + "leave it out"
	case dhcpv6.CodePreference, dhcpv6.CodeRelayed, dhcpv6.CodeServerUnicast, dhcpv6.CodeStatus,
		dhcpv6.CodeInterfaceID, dhcpv6.CodeReconfigureMessage:
		return "only servers and relays send it: leave it out"
	default:
		return ""
	}
}

// ParseVendorClass reads "ENTERPRISE,CLASS".
func ParseVendorClass(text string) (dhcpv6.Option, error) {
	enterprise, class, err := ParseEnterprise(text)
	return dhcpv6.VendorClass{Enterprise: enterprise, Classes: []string{class}}, err
}

// ParseEnterprise splits "ENTERPRISE,REST".
func ParseEnterprise(text string) (enterprise uint32, rest string, err error) {
	number, rest, _ := strings.Cut(text, ",")
	n, err := strconv.ParseUint(number, 10, 32)
	if err != nil || rest == "" {
		return 0, "", errors.New("begin with an IANA enterprise number and a comma, as in 32473,example")
	}
	return uint32(n), rest, nil
}
