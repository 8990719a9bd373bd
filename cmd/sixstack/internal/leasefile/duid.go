package leasefile

import (
	"fmt"
	"os"
	"strings"

	"github.com/sixstack/sixstack/dhcpv6"
)

// ReadDUID takes a DUID in hexadecimal, or the name of a file that has one, such as
// Kea's kea-dhcp6-serverid or dnsmasq's lease file.
func ReadDUID(textOrPath string) (dhcpv6.DUID, error) {
	duid, notDUID := ParseDUID(textOrPath)
	if notDUID == nil {
		return duid, nil
	}
	file, err := os.Open(textOrPath)
	if err != nil {
		return "", fmt.Errorf("%w; nor is it a file that has one: %w", notDUID, err)
	}
	defer file.Close()
	for in := newLines(textOrPath, file); in.next(); {
		if duid, err := ParseDUID(strings.TrimPrefix(in.text, "duid ")); err == nil {
			return duid, nil
		}
	}
	return "", fmt.Errorf("%s has no line that is a DUID; give Kea's %s, or the DUID itself", textOrPath, KeaServerID)
}

// ParseDUID is [dhcpv6.ParseDUID], and also takes the "0x" and the spaces that
// other programs print.
func ParseDUID(text string) (dhcpv6.DUID, error) {
	text = strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), "0x")
	return dhcpv6.ParseDUID(strings.ReplaceAll(text, " ", ":"))
}
