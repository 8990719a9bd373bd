package tun

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
)

// This file has what the devices over connections share.

// DropCounter is implemented by a [Device] that can lose frames out of its stack's
// sight, as those over connections do.
type DropCounter interface {
	// Drops returns the counts so far.
	Drops() Drops
}

// Drops counts the losses that neither Read nor Write has reported.
type Drops struct {
	// Unsent frames were accepted by Write, and then the peer refused them or left.
	Unsent uint64
	// Strangers are datagrams from someone who cannot be the peer.
	Strangers uint64
	// Malformed counts the lengths in a stream that no frame has.
	Malformed uint64
}

var errNoPeer = errors.New("no peer is connected")

// connDevice is the part of a device that outlives a connection.
type connDevice struct {
	info                         Info
	closed                       atomic.Bool
	unsent, strangers, malformed atomic.Uint64
}

func (d *connDevice) Info() Info { return d.info }

func (d *connDevice) Drops() Drops {
	return Drops{Unsent: d.unsent.Load(), Strangers: d.strangers.Load(), Malformed: d.malformed.Load()}
}

// failure names the device in an error, which may be nil.
func (d *connDevice) failure(op string, err error) error {
	switch {
	case err == nil:
		return nil
	case d.closed.Load():
		return net.ErrClosed
	}
	return fmt.Errorf("%s %s: %w", op, d.info.Name, err)
}

// withDefaults completes and checks what a user says of a link.
func (info Info) withDefaults() (Info, error) {
	info.Name, info.MTU = cmp.Or(info.Name, "link0"), cmp.Or(info.MTU, 1500)
	const maxMTU = 65535
	switch {
	case info.MTU < minMTU || info.MTU > maxMTU:
		return info, fmt.Errorf("an MTU of %d does not suit IPv6; use %d to %d", info.MTU, minMTU, maxMTU)
	case info.Offloads != Offloads{}:
		return info, errors.New("the device decides on its offloads; leave Info.Offloads zero")
	}
	return info, nil
}

// networkOf returns a name such as "tcp" or "unixgram", if conn has one.
func networkOf(conn net.Conn) string {
	if addr := conn.LocalAddr(); addr != nil {
		return addr.Network()
	}
	return ""
}

// refuse ends a constructor, which owns its argument even when it fails.
func refuse(info Info, release func() error, err error) (Device, error) {
	_ = release() // err says more
	return nil, fmt.Errorf("open device %q: %w", info.Name, err)
}
