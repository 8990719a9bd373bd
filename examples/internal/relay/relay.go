// Package relay carries the TCP, UDP and pings that a stack intercepts onward through
// the operating system, so that a client sees what it would without a proxy.
//
// It uses only sixstack's public API. Copy it into your program, and change it.
package relay

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/icmpv6"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/udp"
)

// DefaultMaxFlows is the default of [Config.MaxFlows].
const DefaultMaxFlows = 1024

// Config says where flows go, and how. Only Upstream is required.
type Config struct {
	// Upstream returns the host, a name or an address, that stands for a client's
	// destination. To prohibit one, it returns an error that wraps syscall.EACCES.
	Upstream func(destination netip.Addr) (host string, err error)
	// Dial defaults to the operating system's. A VPN would dial through its tunnel.
	// For "tcp" the result needs CloseWrite and SetLinger, as a *net.TCPConn has.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// Ping returns nil once host has answered. It defaults to [SystemPing].
	Ping func(ctx context.Context, host string, data []byte) error
	// MaxFlows limits TCP connections, UDP flows and unanswered pings, each by itself.
	// Each takes a descriptor; a connection also 32 KiB, and a UDP flow 128 KiB.
	MaxFlows int
	// Log gets a line for each flow and each failure. Nil is silent.
	Log *log.Logger
}

// Relay holds a host's three interceptors.
type Relay struct {
	config    Config
	host      *sixstack.Host
	streams   *tcp.Interceptor
	datagrams *udp.Interceptor
	echoes    *stack.EchoInterceptor
	running   sync.WaitGroup
}

// New starts to intercept. Requests wait until [Relay.Run].
func New(host *sixstack.Host, config Config) (r *Relay, err error) {
	if config.MaxFlows < 0 {
		return nil, errors.New("the limit on flows is negative; use zero for the default")
	}
	if config.Dial == nil {
		config.Dial = new(net.Dialer).DialContext // which turns keepalive on
	}
	if config.Ping == nil {
		config.Ping = SystemPing
	}
	config.MaxFlows = cmp.Or(config.MaxFlows, DefaultMaxFlows)
	config.Log = cmp.Or(config.Log, log.New(io.Discard, "", 0))

	r = &Relay{config: config, host: host}
	if r.streams, err = host.TCP().Intercept(); err != nil {
		return nil, err
	}
	if r.datagrams, err = host.UDP().Intercept(); err != nil {
		return nil, errors.Join(err, r.streams.Close())
	}
	if r.echoes, err = host.InterceptEcho(); err != nil {
		return nil, errors.Join(err, r.streams.Close(), r.datagrams.Close())
	}
	// A client that vanishes would otherwise hold its place for ever.
	r.streams.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: time.Minute, Interval: 15 * time.Second, Count: 8})
	return r, nil
}

// Run relays until ctx ends or the host does, and then ends every flow. If the host
// was first, it returns why.
func (r *Relay) Run(ctx context.Context) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	r.running.Go(func() { r.serveTCP(ctx) })
	r.running.Go(func() { r.serveUDP(ctx) })
	r.running.Go(func() { r.servePings(ctx) })
	select {
	case <-ctx.Done():
	case <-r.host.Done():
		err = r.host.Err()
	}
	cancel()
	r.streams.Close()
	r.datagrams.Close()
	r.echoes.Close()
	r.running.Wait()
	return err
}

func (r *Relay) dial(ctx context.Context, network string, from, to netip.AddrPort) (net.Conn, error) {
	r.config.Log.Printf("%s from %v to %v", network, from, to)
	host, err := r.config.Upstream(to.Addr())
	if err != nil {
		return nil, err
	}
	return r.config.Dial(ctx, network, net.JoinHostPort(host, strconv.Itoa(int(to.Port()))))
}

// start runs a flow in one of the places, unless all are taken.
func (r *Relay) start(places chan struct{}, flow func()) (started bool) {
	select {
	case places <- struct{}{}:
	default:
		return false
	}
	r.running.Go(func() {
		flow()
		<-places
	})
	return true
}

// unreachableCode returns the code of Destination Unreachable that gives a client
// the error that we got (RFC 4443 §3.1).
func unreachableCode(err error) uint8 {
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return icmpv6.CodePortUnreachable
	case errors.Is(err, syscall.ENETUNREACH):
		return icmpv6.CodeNoRoute
	case errors.Is(err, syscall.EACCES), errors.Is(err, syscall.EPERM):
		return icmpv6.CodeProhibited
	}
	return icmpv6.CodeAddressUnreachable
}
