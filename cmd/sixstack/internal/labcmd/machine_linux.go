package labcmd

import (
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/lab"
	"github.com/sixstack/sixstack/tun"
)

// machine is the kernel in the lab's namespaces, as a [lab.Machine].
type machine struct {
	tun.Device
	link       netlink.Link
	setCarrier func(up bool) error
	resolver   atomic.Pointer[resolver]
}

func (m *machine) SetCarrier(up bool) error { return m.setCarrier(up) }

// buildMachine furnishes the new namespaces, and switches their interface on.
func buildMachine() (*machine, error) {
	if err := arrangeMounts(); err != nil {
		return nil, err
	}
	if err := unix.Sethostname([]byte(lab.MachineName)); err != nil {
		return nil, fmt.Errorf("cannot name the machine: %w", err)
	}
	tuneKernel()
	m := &machine{}
	if tapErr := m.openTAP(); tapErr != nil {
		if err := m.openVeth(); err != nil {
			return nil, fmt.Errorf("cannot make a TAP (%w) or a veth (%w); if the kernel lacks the latter: sudo modprobe veth", tapErr, err)
		}
	}
	if err := m.followNameServers(); err != nil {
		return nil, fmt.Errorf("cannot listen for name servers: %w", err)
	}
	loopback := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}
	if err := errors.Join(netlink.LinkSetUp(loopback), netlink.LinkSetUp(m.link)); err != nil {
		return nil, fmt.Errorf("cannot bring the interfaces up: %w", err)
	}
	return m, nil
}

// tuneKernel sets what a new namespace may have inherited otherwise. In a container
// /proc/sys is read-only, and the defaults must do.
func tuneKernel() {
	for setting, value := range map[string]string{
		"ipv6/conf/all/forwarding": "0", "ipv6/conf/all/disable_ipv6": "0",
		"ipv6/conf/default/accept_ra": "1", "ipv6/conf/default/autoconf": "1",
		"ipv6/conf/default/accept_ra_rt_info_max_plen": "64",
		// For a ping that has no capability. Despite its place, it covers IPv6.
		"ipv4/ping_group_range": fmt.Sprint(os.Getegid(), os.Getegid()),
	} {
		_ = os.WriteFile("/proc/sys/net/"+setting, []byte(value), 0)
	}
}

// machineMAC is the same in every run, and so are the machine's addresses.
func machineMAC() net.HardwareAddr { return net.HardwareAddr{0x02, 0, 0, 0, 0, 0x06} }

// openTAP makes the interface before it attaches, so that it stays down until it has its MAC.
func (m *machine) openTAP() (err error) {
	tap := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: lab.MachineInterface}, Mode: netlink.TUNTAP_MODE_TAP}
	tap.Owner, tap.Group = uint32(os.Geteuid()), uint32(os.Getegid())
	if err := netlink.LinkAdd(tap); err != nil {
		return err
	}
	if err = netlink.LinkSetHardwareAddr(tap, machineMAC()); err == nil {
		m.Device, err = tun.OpenTAP(tap.Name, tun.Options{NoOffload: true})
	}
	if err != nil {
		return errors.Join(err, netlink.LinkDel(tap))
	}
	m.link, m.setCarrier = tap, func(up bool) error { return setTAPCarrier(tap.Index, up) }
	return nil
}

// setTAPCarrier is "ip link set carrier", which package netlink lacks.
func setTAPCarrier(index int, up bool) error {
	link, carrier := nl.NewIfInfomsg(unix.AF_UNSPEC), uint8(0)
	link.Index = int32(index)
	if up {
		carrier = 1
	}
	request := nl.NewNetlinkRequest(unix.RTM_SETLINK, unix.NLM_F_ACK)
	request.AddData(link)
	request.AddData(nl.NewRtAttr(unix.IFLA_CARRIER, nl.Uint8Attr(carrier)))
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

// openVeth keeps the far end in a namespace of its own, where the shell does not
// see it, and no kernel answers for it.
func (m *machine) openVeth() (err error) {
	runtime.LockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	if err == nil {
		defer home.Close()
		err = unix.Unshare(unix.CLONE_NEWNET)
	}
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	err = m.openFarEnd(netlink.NsFd(home.Fd()))
	if stranded := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); stranded != nil {
		return stranded
	}
	runtime.UnlockOSThread()
	if err == nil {
		m.link, err = netlink.LinkByName(lab.MachineInterface)
	}
	return err
}

func (m *machine) openFarEnd(home netlink.NsFd) error {
	far, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.PeerName, veth.PeerHardwareAddr, veth.PeerNamespace = "lan", lab.MachineInterface, machineMAC(), home
	const noLinkLocal = 1 // IN6_ADDR_GEN_MODE_NONE, so that this end says nothing
	if err := far.LinkAdd(veth); err != nil {
		return err
	}
	if err := far.LinkSetIP6AddrGenMode(veth, noLinkLocal); err != nil {
		return err
	}
	m.setCarrier = func(up bool) error {
		if up {
			return far.LinkSetUp(veth)
		}
		return far.LinkSetDown(veth)
	}
	m.Device, err = tun.OpenInterface(veth.Name, tun.Options{NoOffload: true})
	return err
}
