package relay

import (
	"context"
	"go/build"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/tun"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// lab is a client, a tunnel to the proxy, and a server. A second stack stands for the
// proxy's operating system.
type lab struct {
	*testing.T
	client, proxy, system, server *sixstack.Host
	clientPort                    *vswitch.Port
	destination                   netip.Addr
	stop                          func()
}

const serverAddr = "2001:db8:5::2"

// inBothFamilies runs body in virtual time, for a client of each.
func inBothFamilies(t *testing.T, body func(*lab)) {
	for name, destination := range map[string]string{"IPv6": "2001:db8:f::99", "IPv4": "198.51.100.99"} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				near, far := vswitch.New(1, vswitch.Bare()), vswitch.New(2, vswitch.Bare())
				l := &lab{T: t, destination: netip.MustParseAddr(destination), clientPort: near.Port("client")}
				l.client = l.open(l.clientPort, "2001:db8::1/64", "192.0.2.1/24")
				l.proxy = l.open(near.Port("proxy"), "192.0.0.8/32")
				l.system = l.open(far.Port("system"), "2001:db8:5::1/64")
				l.server = l.open(far.Port("server"), serverAddr+"/64")
				body(l)
			})
		})
	}
}

func (l *lab) open(device tun.Device, addresses ...string) *sixstack.Host {
	config := sixstack.Config{Static: true, Seed: uint64(len(addresses[0]))}
	for _, a := range addresses {
		config.Addresses = append(config.Addresses, netip.MustParsePrefix(a))
	}
	host, err := sixstack.Open(device, config)
	require.NoError(l, err)
	l.Cleanup(func() { host.Close() })
	return host
}

// relay starts one, which leads to the server unless config says otherwise.
func (l *lab) relay(config Config) {
	if config.Upstream == nil {
		config.Upstream = func(netip.Addr) (string, error) { return serverAddr, nil }
	}
	if config.Dial == nil {
		config.Dial = l.system.DialContext
	}
	if config.Ping == nil {
		config.Ping = func(ctx context.Context, host string, data []byte) error {
			_, err := l.system.Ping(ctx, netip.MustParseAddr(host), data)
			return err
		}
	}
	r, err := New(l.proxy, config)
	require.NoError(l, err)
	ctx, cancel := context.WithCancel(l.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = r.Run(ctx)
	}()
	l.stop = func() {
		cancel()
		<-done
	}
	l.Cleanup(l.stop)
}

func (l *lab) target() string { return netip.AddrPortFrom(l.destination, 7).String() }

func (l *lab) dial(network string) net.Conn {
	conn, err := l.client.Dial(network, l.target())
	require.NoError(l, err)
	require.NoError(l, conn.SetDeadline(time.Now().Add(24*time.Hour)))
	return conn
}

// connect returns the far ends of a connection through the proxy.
func (l *lab) connect() (client, server *tcp.Conn) {
	listener, err := l.server.Listen("tcp", ":7")
	require.NoError(l, err)
	defer listener.Close()
	client = l.dial("tcp").(*tcp.Conn)
	accepted, err := listener.Accept()
	require.NoError(l, err)
	require.NoError(l, accepted.SetDeadline(time.Now().Add(24*time.Hour)))
	return client, accepted.(*tcp.Conn)
}

func (l *lab) write(conn net.Conn, text string) {
	l.Helper()
	_, err := conn.Write([]byte(text))
	require.NoError(l, err)
}

func (l *lab) expect(conn net.Conn, text string) {
	l.Helper()
	b := make([]byte, 1<<16)
	n, err := conn.Read(b)
	require.NoError(l, err)
	require.Equal(l, text, string(b[:n]))
}

func readError(conn net.Conn) error {
	_, err := conn.Read(make([]byte, 1))
	return err
}

func TestBuildsOutsideTheModule(t *testing.T) {
	pkg, err := build.ImportDir(".", 0)
	require.NoError(t, err)
	require.Contains(t, pkg.Imports, "github.com/sixstack/sixstack")
	for _, path := range pkg.Imports {
		require.NotContains(t, path, "/internal/")
	}
}
