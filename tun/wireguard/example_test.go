package wireguard_test

import (
	"fmt"
	"log"
	"net/netip"

	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"

	"github.com/sixstack/sixstack/tun/wireguard"
)

// A web server that only the tunnel's peer can reach.
func ExampleCreateNetTUN() {
	addresses := []netip.Addr{netip.MustParseAddr("10.0.0.2"), netip.MustParseAddr("fd00::2")}
	tunnel, host, err := wireguard.CreateNetTUN(addresses, nil, device.DefaultMTU)
	if err != nil {
		log.Fatal(err)
	}
	dev := device.NewDevice(tunnel, conn.NewDefaultBind(), device.NewLogger(device.LogLevelError, ""))
	defer dev.Close()
	defer host.Close()
	if err := dev.IpcSet("private_key=...\npublic_key=...\nallowed_ip=10.0.0.1/32\nallowed_ip=fd00::1/128\n"); err != nil {
		log.Print(err)
		return
	}
	listener, err := host.Listen("tcp", ":80") // for http.Serve, in both families
	fmt.Println(listener.Addr(), err)
}
