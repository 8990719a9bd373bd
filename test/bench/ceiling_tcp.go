//go:build linux && (amd64 || arm64)

package main

const (
	tcpHeaderLen = 20
	flagFIN      = 0x01
	flagSYN      = 0x02
	flagRST      = 0x04
	flagPSH      = 0x08
	flagACK      = 0x10

	echoPort    = 7
	chargenPort = 19

	bareMSS   = 1440
	bareScale = 7 // for a window of 8 MiB, which is sixstack's largest

	// An ACK runs the sender's TCP on our thread, so a backlog gets few of them.
	ackEvery = 512 << 10
)

// bareConn is the ceiling's one connection, which each SYN replaces. It has no
// buffers, no congestion control and no options but MSS and window scale.
type bareConn struct {
	send func(f frame, data []byte)

	header    frame // of what we send
	port      uint16
	peerPort  uint16
	streaming bool // chargen, between the handshake and the end

	rcvNxt, acked          uint32
	sndUna, sndNxt, sndWnd uint32
	sndScale               uint8
	stream                 [45 * bareMSS]byte // the most whole segments in 64 KiB
}

func (c *bareConn) receive(f frame) {
	t := f.transport()
	flags, data := t[13], t[4*int(t[12]>>4):]
	switch {
	case flags&flagSYN != 0:
		c.accept(f)
	case be.Uint16(t) != c.peerPort: // an earlier connection's
	case flags&flagRST != 0:
		c.streaming, c.peerPort, c.acked = false, 0, c.rcvNxt
	case be.Uint32(t[4:]) != c.rcvNxt:
		c.segment(flagACK, nil) // the TAP dropped a frame, and Linux must go back
	default:
		c.takeACK(be.Uint32(t[8:]), be.Uint16(t[14:]))
		c.takeData(data, flags&flagFIN != 0)
	}
}

func (c *bareConn) accept(syn frame) {
	t := syn.transport()
	c.peerPort, c.port, c.streaming = be.Uint16(t), be.Uint16(t[2:]), false
	c.rcvNxt, c.sndUna, c.sndNxt = be.Uint32(t[4:])+1, 0, 0
	c.sndScale = windowScale(t[tcpHeaderLen : 4*int(t[12]>>4)])

	options := []byte{2, 4, bareMSS >> 8, bareMSS & 0xff, 1, 3, 3, bareScale}
	c.header = append(newFrame(farMAC, [6]byte(syn[6:]), syn.dst(), syn.src(), protoTCP, tcpHeaderLen), options...)
	c.segment(flagSYN|flagACK, nil)
	c.header = c.header[:transportAt+tcpHeaderLen]
	c.sndNxt++
}

func windowScale(options []byte) uint8 {
	const noOperation, scale = 1, 3
	for len(options) >= 3 {
		switch options[0] {
		case scale:
			return options[2]
		case noOperation:
			options = options[1:]
		default:
			options = options[min(max(int(options[1]), 2), len(options)):]
		}
	}
	return 0
}

func (c *bareConn) takeACK(ack uint32, window uint16) {
	c.sndUna, c.sndWnd = ack, uint32(window)<<c.sndScale
	if int32(ack-c.sndNxt) > 0 { // we went back further than was needed
		c.sndNxt = ack
	}
	c.streaming = c.port == chargenPort
}

func (c *bareConn) takeData(data []byte, fin bool) {
	c.rcvNxt += uint32(len(data))
	switch {
	case fin:
		c.rcvNxt++
		c.segment(flagFIN|flagACK, nil)
		c.streaming, c.peerPort = false, 0
	case c.port == echoPort && len(data) > 0:
		c.segment(flagPSH|flagACK, data)
	case c.rcvNxt-c.acked >= ackEvery:
		c.segment(flagACK, nil)
	}
}

// flush sends what has waited for the TAP to run dry, and reports whether there was any.
func (c *bareConn) flush() (sent bool) {
	for c.streaming && c.room() >= bareMSS {
		c.segment(flagPSH|flagACK, c.stream[:min(c.room()/bareMSS*bareMSS, len(c.stream))])
		sent = true
	}
	if c.acked != c.rcvNxt {
		c.segment(flagACK, nil)
		sent = true
	}
	return sent
}

func (c *bareConn) room() int { return int(int32(c.sndUna + c.sndWnd - c.sndNxt)) }

// goBack is all the loss recovery there is. Linux drops only when short of memory.
func (c *bareConn) goBack() {
	if c.streaming {
		c.sndNxt = c.sndUna
	}
}

func (c *bareConn) segment(flags uint8, data []byte) {
	t := c.header.transport()
	be.PutUint16(t, c.port)
	be.PutUint16(t[2:], c.peerPort)
	be.PutUint32(t[4:], c.sndNxt)
	be.PutUint32(t[8:], c.rcvNxt)
	t[12], t[13] = uint8(len(t)/4)<<4, flags
	be.PutUint16(t[14:], 0xffff)
	c.send(c.header, data)
	c.sndNxt += uint32(len(data))
	c.acked = c.rcvNxt
}
