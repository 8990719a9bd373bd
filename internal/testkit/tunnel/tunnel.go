// Package tunnel joins two stacks by wireguard-go, over UDP. That listens on every
// address, so it is for a process in a network namespace of its own.
package tunnel

import (
	"context"
	"crypto/ecdh"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"
	wgtun "golang.zx2c4.com/wireguard/tun"

	"github.com/sixstack/sixstack/tun/wireguard"
)

// Stack is what runs inside one end.
type Stack interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
	Listen(network, address string) (net.Listener, error)
	ListenPacket(network, address string) (net.PacketConn, error)
}

// Create makes a stack with addresses, and its device.
type Create func(addresses []netip.Addr) (wgtun.Device, Stack, error)

// Sixstack is the Create of our stack.
func Sixstack(addresses []netip.Addr) (wgtun.Device, Stack, error) {
	return wireguard.CreateNetTUN(addresses, nil, device.DefaultMTU)
}

// End is one end of a tunnel.
type End struct {
	Stack
	Device     *device.Device
	IPv4, IPv6 netip.Addr
}

// Join returns both ends of a new tunnel on the loopback interface.
func Join(a, b Create) (ends [2]End, err error) {
	const firstPort = 51820
	var keys [2]*ecdh.PrivateKey
	for n, create := range []Create{a, b} {
		end := &ends[n]
		end.IPv4, end.IPv6 = netip.AddrFrom4([4]byte{10, 0, 0, byte(n + 1)}), netip.AddrFrom16([16]byte{0xfd, 15: byte(n + 1)})
		var inside wgtun.Device
		if inside, end.Stack, err = create([]netip.Addr{end.IPv4, end.IPv6}); err != nil {
			return ends, err
		}
		end.Device = device.NewDevice(inside, conn.NewDefaultBind(), device.NewLogger(device.LogLevelError, ""))
		if keys[n], err = ecdh.X25519().GenerateKey(rand.Reader); err != nil {
			return ends, err
		}
	}
	for n, end := range ends {
		const settings = "private_key=%x\nlisten_port=%d\npublic_key=%x\nendpoint=127.0.0.1:%d\nallowed_ip=0.0.0.0/0\nallowed_ip=::/0\n"
		err = errors.Join(err, end.Device.IpcSet(fmt.Sprintf(settings, keys[n].Bytes(), firstPort+n, keys[1-n].PublicKey().Bytes(), firstPort+1-n)), end.Device.Up())
	}
	return ends, err
}
