//go:build linux

package dhcp

import (
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dhcpv6/server/boltstore"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

// The pool is small, so that an address that the server forgot would soon go to
// somebody else.
const (
	loadServer = dhcpv6.DUID("\x00\x02load")
	loadConfig = `duid = "00:02:6c:6f:61:64"
		[[network]]
		iface = "br0"
		assignment = "dynamic"
		subnet = { prefix = "2001:db8:1::/64", pools = "2001:db8:1::1:0/114" }`
	loadWindow = 32
	loadHeld   = 2000
)

// load is an endless row of clients. Each requests an address, and releases it
// when loadHeld later ones have theirs.
type load struct {
	t       *testing.T
	conn    net.PacketConn
	to      *net.UDPAddr
	clients uint32
	replies int
	holders map[netip.Addr]dhcpv6.DUID
	oldest  []netip.Addr
}

func newLoad(m machine) *load {
	to := &net.UDPAddr{IP: dhcpv6.AllRelaysAndServers().AsSlice(), Port: dhcpv6.ServerPort, Zone: strconv.Itoa(m.Interface("eth0").Index)}
	return &load{t: m.t, conn: m.ListenPacket("udp6", "[::]:546"), to: to, holders: map[netip.Addr]dhcpv6.DUID{}}
}

func (l *load) send(kind dhcpv6.MessageType, client dhcpv6.DUID, content ...dhcpv6.Option) {
	data, err := dhcpv6.Message{Type: kind, Options: dhcpv6.Options{
		dhcpv6.ClientID(client), dhcpv6.ServerID(loadServer), dhcpv6.IA{ID: 1, Options: content},
	}}.Append(nil)
	require.NoError(l.t, err)
	_, err = l.conn.WriteTo(data, l.to)
	require.NoError(l.t, err)
}

func (l *load) request() {
	l.clients++
	l.send(dhcpv6.Request, dhcpv6.NewDUIDEN(32473, binary.BigEndian.AppendUint32(nil, l.clients)))
	if len(l.oldest) > loadHeld {
		addr := l.oldest[0]
		l.send(dhcpv6.Release, l.holders[addr], dhcpv6.IAAddress{Addr: addr})
		delete(l.holders, addr)
		l.oldest = l.oldest[1:]
	}
}

// receive waits a moment for a lease.
func (l *load) receive() bool {
	require.NoError(l.t, l.conn.SetReadDeadline(time.Now().Add(20*time.Millisecond)))
	for b := make([]byte, 1500); ; {
		n, _, err := l.conn.ReadFrom(b)
		if err != nil {
			return false
		}
		reply, err := dhcpv6.Parse(b[:n])
		require.NoError(l.t, err)
		ia, _ := dhcpv6.Get[dhcpv6.IA](reply.Options)
		if a, ok := dhcpv6.Get[dhcpv6.IAAddress](ia.Options); ok {
			require.Empty(l.t, l.holders[a.Addr], "%v is held twice", a.Addr)
			l.holders[a.Addr], l.oldest = reply.Options.ClientID(), append(l.oldest, a.Addr)
			l.replies++
			return true
		}
	}
}

// round keeps a window of Requests under way, for a while or until the server is silent.
func (l *load) round() {
	for range loadWindow {
		l.request()
	}
	for i := 0; i < 4*loadWindow && l.receive(); i++ {
		l.request()
	}
}

func (l *load) settle() {
	for more := true; more; {
		more = l.receive()
	}
}

func (l *load) until(done func() bool) {
	l.t.Helper()
	for end := time.Now().Add(netlab.Patience); !done(); l.round() {
		require.True(l.t, time.Now().Before(end), "gave up waiting")
	}
}

func TestHundredKillsLoseNoLease(t *testing.T) {
	t.Parallel()
	link, dir := newLink(t), t.TempDir()
	load, random := newLoad(link.plug("v0")), rand.New(rand.NewPCG(1, 2))
	link.WriteFile(configPath, loadConfig)
	start := func() *netlab.Process {
		return link.Start(link.command, "server", "--quiet", "--config", configPath, "--state-dir", dir)
	}
	moment := func() time.Duration { return time.Duration(random.Int64N(int64(20 * time.Millisecond))) }
	for kill := range 100 {
		if kill%10 == 0 { // Besides, some die while they make or open the store.
			p := start()
			time.Sleep(moment())
			p.Kill()
		}
		p, before := start(), load.replies
		p.WaitFor(`ready with`, patience)
		load.until(func() bool { return load.replies > before+2*loadWindow })
		killed := make(chan struct{})
		time.AfterFunc(moment(), func() { p.Signal(syscall.SIGKILL); close(killed) })
		load.until(func() bool {
			select {
			case <-killed:
				return true
			default:
				return false
			}
		})
		require.ErrorContains(t, p.Wait(patience), "killed")
		load.settle()
		load.checkStore(filepath.Join(dir, "leases.db"))
	}
	t.Logf("%d leases were acknowledged, of %d requested", load.replies, load.clients)
}

func (l *load) checkStore(path string) {
	store, err := boltstore.OpenReadOnly(path)
	require.NoError(l.t, err)
	defer store.Close()
	leases, err := server.ReadLeases(store)
	require.NoError(l.t, err)
	found := 0
	for lease := range leases {
		if lease.State == server.Active && l.holders[lease.Prefix.Addr()] == lease.Client {
			found++
		}
	}
	require.Equal(l.t, len(l.holders), found, "acknowledged leases are missing")
}
