// Package enterprise holds the rule on vendors' options that the client and the
// server share.
package enterprise

import (
	"encoding/binary"
	"fmt"

	"github.com/sixstack/sixstack/dhcpv6"
)

// CheckOnce reports a Vendor Class or Vendor-specific Information option that
// repeats the enterprise number of another (RFC 9915 §21.16, §21.17).
func CheckOnce(opts dhcpv6.Options) error {
	type instance struct {
		code   dhcpv6.Code
		number uint32
	}
	seen := map[instance]bool{}
	for _, o := range opts {
		if o == nil || o.Code() != dhcpv6.CodeVendorClass && o.Code() != dhcpv6.CodeVendorData {
			continue
		}
		data, err := o.AppendData(nil)
		if err != nil || len(data) < 4 {
			continue // It has no number to repeat.
		}
		this := instance{o.Code(), binary.BigEndian.Uint32(data)}
		if seen[this] {
			return fmt.Errorf("%v appears twice for enterprise %d; join the two into one", this.code, this.number)
		}
		seen[this] = true
	}
	return nil
}
