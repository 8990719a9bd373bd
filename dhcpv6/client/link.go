package client

import (
	"context"
	"fmt"
	"math"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/internal/serial"
)

// link connects one machine to the world. Inputs queue up, and a worker that
// exists only while there are some takes them one at a time. So the machine
// needs no lock, a listener may call back, and an idle link costs one goroutine:
// the socket's reader.
type link struct {
	client    *Client
	name      string
	transport common.Link
	listener  common.ConfigListener
	requested common.Mode // Guarded by client.mu.
	stopping  bool        // Likewise. The stack's calls are ignored.

	inputs  *serial.Queue[func(*machine)]
	readers sync.WaitGroup
	done    chan struct{} // Closed when the machine has stopped.

	// The rest belongs to the worker.
	machine   *machine
	clocks    reading // As of the last input.
	conn      net.PacketConn
	timer     *time.Timer
	published common.Config
	announced bool
	finished  bool
	saveErr   error
}

func newLink(c *Client, name string, transport common.Link, listener common.ConfigListener) *link {
	l := &link{
		client: c, name: name, transport: transport, listener: listener, done: make(chan struct{}),
		machine: newMachine(&c.config, c.duid, name, c.derive("link "+name)), clocks: c.readClocks(),
	}
	// The network adds one input at a time, and the stack's calls must not be lost.
	l.inputs = serial.New(math.MaxInt, l.step)
	return l
}

func (l *link) post(input func(*machine)) { l.inputs.Push(input) }

// postUnlessStopping needs client.mu.
func (l *link) postUnlessStopping(input func(*machine)) {
	if !l.stopping {
		l.post(input)
	}
}

// stop needs client.mu.
func (l *link) stop() {
	l.postUnlessStopping((*machine).stop)
	l.stopping = true
}

func (l *link) attachment() attachment {
	at := attachment{mac: l.transport.HardwareAddr()}
	addrs := l.transport.Addrs()
	if i := slices.IndexFunc(addrs, netip.Addr.IsLinkLocalUnicast); i >= 0 {
		at.linkLocal = addrs[i].WithZone("")
	}
	return at
}

// step gives the machine one input and carries out what it decides. Leases are
// saved and withdrawn before any packet leaves (RFC 9915 §18.2.7).
func (l *link) step(input func(*machine)) {
	if l.finished {
		return
	}
	m := l.machine
	if m.config.ServerUnicast {
		m.routable = slices.ContainsFunc(l.transport.Addrs(), netip.Addr.IsGlobalUnicast)
	}
	last := l.clocks
	l.clocks = l.client.readClocks()
	out := m.step(l.clocks.now, func(m *machine) {
		if slept, jumped := l.clocks.since(last); jumped {
			m.clockJumped(slept)
		}
		input(m)
	})
	if out.changed && m.usesStore() {
		l.save(l.clocks.toStore(m.bindings()))
	}
	for _, e := range out.events {
		l.client.config.OnEvent(l.name, e)
	}
	if out.changed {
		l.publish(m.snapshot())
	}
	for _, p := range out.packets {
		if err := l.send(p); err != nil {
			out.counters.SendErrors++
			out.failures = append(out.failures, fmt.Errorf("cannot send DHCPv6 on %s: %w", l.name, err))
		} else {
			out.counters.Sent++
		}
	}
	l.client.addCounters(out.counters)
	for _, err := range out.failures {
		l.listener.ConfigFailed(l.name, err)
	}
	l.setTimerOrFinish()
}

// saved returns what the store has for the link.
func (l *link) saved() []Binding { return l.clocks.fromStore(l.client.bindings(l.name)) }

func (l *link) save(bindings []Binding) {
	failedBefore := l.saveErr != nil
	l.saveErr = l.client.save(l.name, bindings)
	if l.saveErr != nil && !failedBefore {
		l.client.config.OnEvent(l.name, WarningEvent{"leases are not being saved: " + l.saveErr.Error()})
	}
}

// publish skips repeats, but lets an empty stateless answer through once so
// that the listener knows that a server has spoken.
func (l *link) publish(config common.Config) {
	firstAnswer := l.machine.gotInformation && !l.announced
	if reflect.DeepEqual(config, l.published) && !firstAnswer {
		return
	}
	l.published = config
	l.announced = true
	l.listener.Configured(l.name, l.machine.snapshot()) // A copy that the listener may keep.
}

func (l *link) setTimerOrFinish() {
	if l.timer != nil {
		l.timer.Stop()
	}
	if l.machine.done() {
		l.finished = true
		l.closeConn()
		close(l.done)
	} else if at := l.machine.deadline(); !at.IsZero() {
		l.timer = time.AfterFunc(time.Until(at), func() { l.post(func(*machine) {}) })
	}
}

// send opens the socket when it is first needed. After a failure, the next
// retransmission tries again.
func (l *link) send(p packet) error {
	if l.conn == nil {
		conn, err := l.transport.ListenUDP(dhcpv6.ClientPort)
		if err != nil {
			return err
		}
		l.conn = conn
		l.readers.Go(func() { l.read(conn) })
	}
	_, err := l.conn.WriteTo(p.data, net.UDPAddrFromAddrPort(netip.AddrPortFrom(p.to, dhcpv6.ServerPort)))
	return err
}

func (l *link) closeConn() {
	if l.conn != nil {
		_ = l.conn.Close() // Nothing is buffered, so nothing can be lost.
		l.conn = nil
	}
}

// read hands over one packet at a time, so that a flood waits in the socket's
// bounded queue and not in ours.
func (l *link) read(conn net.PacketConn) {
	buf := make([]byte, maxPacket+1)
	taken := make(chan struct{}, 1)
	for {
		n, multicast, err := readPacket(conn, buf)
		if err != nil && n < len(buf) { // Windows reports truncation as an error.
			l.post(func(m *machine) {
				if l.conn == conn {
					l.closeConn()
					m.reportFailure(fmt.Errorf("cannot receive DHCPv6 on %s: %w", l.name, err))
				}
			})
			return
		}
		l.post(func(m *machine) {
			m.receive(slices.Clone(buf[:n]), multicast)
			taken <- struct{}{}
		})
		select {
		case <-taken:
		case <-l.done:
			return
		}
	}
}

func readPacket(conn net.PacketConn, buf []byte) (n int, multicast bool, err error) {
	if r, ok := conn.(common.DestinationReader); ok {
		n, _, to, err := r.ReadFromTo(buf)
		return n, to.IsMulticast(), err
	}
	n, _, err = conn.ReadFrom(buf)
	return n, false, err
}

// waitStopped returns once a stopping machine has finished, cutting it short when ctx ends.
func (l *link) waitStopped(ctx context.Context) error {
	select {
	case <-l.done:
	case <-ctx.Done():
		l.post((*machine).abort)
		<-l.done
	}
	l.readers.Wait()
	return l.saveErr
}
