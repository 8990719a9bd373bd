//go:build linux && (amd64 || arm64)

package main

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/sixstack/sixstack/tun"
)

// forwardInMemory puts the router between two devices that cost next to nothing,
// so that no system call hides what a flow costs.
func forwardInMemory(end string, d time.Duration) (result, error) {
	lan, wan := &source{datagram: newDatagram()}, &sink{answers: make(chan frame, 4*nextHops)}
	lan.flows.Store(1)
	if err := startRouter(end, lan, wan); err != nil {
		return result{}, err
	}
	return compareFlows(func(flows int, d time.Duration) (float64, error) {
		lan.flows.Store(int64(flows))
		before, start := wan.forwarded.Load(), time.Now()
		time.Sleep(d)
		return float64(wan.forwarded.Load()-before) / time.Since(start).Seconds(), nil
	}, d)
}

// source is a LAN that always has another datagram. It ends with the process.
type source struct {
	datagram frame
	flows    atomic.Int64
}

func (*source) Info() tun.Info         { return tun.Info{Name: lanDevice, MTU: 1500} }
func (*source) Write(*tun.Frame) error { return nil }
func (*source) Close() error           { return nil }

func (s *source) Read() (*tun.Frame, error) {
	f := tun.FrameOf(s.datagram)
	frame(f.Bytes()).pickFlow(int(s.flows.Load()))
	return f, nil
}

// sink is a WAN whose next hops answer Neighbor Discovery, and count datagrams.
type sink struct {
	answers   chan frame
	forwarded atomic.Int64
}

func (*sink) Info() tun.Info              { return tun.Info{Name: wanDevice, MTU: 1500} }
func (*sink) Close() error                { return nil }
func (s *sink) Read() (*tun.Frame, error) { return tun.FrameOf(<-s.answers), nil }

func (s *sink) Write(written *tun.Frame) error {
	f := frame(written.Bytes())
	if f.holds(protoUDP, udpHeaderLen) {
		s.forwarded.Add(1)
	} else if answer := f.advertisement(peerMAC, netip.Addr.IsLinkLocalUnicast); answer != nil {
		select {
		case s.answers <- answer:
		default: // the router asks again
		}
	}
	return nil
}
