//go:build !newer_gvisor

package wgnetstack

import (
	"errors"
	"net/netip"

	wgtun "golang.zx2c4.com/wireguard/tun"

	"github.com/sixstack/sixstack/internal/testkit/tunnel"
)

// Create says how to build with the stack.
func Create([]netip.Addr) (wgtun.Device, tunnel.Stack, error) {
	return nil, nil, errors.New("wireguard-go's netstack is not built in; run go through test/newer-gvisor")
}
