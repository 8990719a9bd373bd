package tcp

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/socket"
	"github.com/sixstack/sixstack/ipv6"
	"github.com/sixstack/sixstack/tcp/internal/wire"
	"github.com/sixstack/sixstack/tun"
)

// parsed returns a segment of the peer's as the stack would hand it over.
func (s *script) parsed(text string) *ipv6.Packet {
	p, err := ipv6.Parse(tun.FrameOf(s.packet(text)), "")
	require.NoError(s, err)
	p.Frame.Offload.Checksum = tun.ChecksumVerified
	return &p
}

func TestAnIPv4Peer(t *testing.T) {
	play(t, Config{}, func(s *script) {
		for _, local := range []string{"[::]:80", "0.0.0.0:80"} {
			l, err := s.tcp.ListenFamily(netip.MustParseAddrPort(local))
			require.NoError(s, err)
			require.Equal(s, local, l.Addr().String())
			s.listener = l
		}
		for _, local := range []string{"0.0.0.0:80", "192.0.2.1:80"} {
			_, err := s.tcp.Listen(netip.MustParseAddrPort(local))
			require.ErrorIs(s, err, syscall.EADDRINUSE)
		}
		send := func(text string) {
			p := s.parsed(text)
			p.Src, p.Dst = netip.MustParseAddr("::ffff:192.0.2.2"), netip.MustParseAddr("::ffff:192.0.2.1")
			require.NoError(s, s.tcp.Receive(p))
		}
		send("S 0")
		s.iss = (<-s.sent).Seq
		send(". 1 ack 1")
		s.accept()
		require.Equal(s, &net.TCPAddr{IP: net.IP{192, 0, 2, 2}, Port: 5000}, s.conn.RemoteAddr())
		require.Equal(s, 536, s.conn.Info().MSS)
		require.Equal(s, "192.0.2.1:80", s.conn.Info().Local.String())
		require.Equal(s, "192.0.2.2:5000", (<-s.events).Remote.String())
	})
}

func TestAResetEndsARequest(t *testing.T) {
	play(t, Config{}, func(s *script) {
		i, err := s.tcp.Intercept()
		require.NoError(s, err)
		syn, reset := s.parsed("S 0"), s.parsed("R 1")
		syn.Foreign, reset.Foreign = true, true
		require.False(s, s.tcp.Claims(syn))
		require.NoError(s, s.tcp.Receive(syn))
		require.True(s, s.tcp.Claims(reset))
		r, err := i.Next()
		require.NoError(s, err)
		require.ErrorIs(s, r.RefuseWith(0), errors.ErrUnsupported, "this network sends no ICMPv6")
		require.NoError(s, s.tcp.Receive(reset))
		require.ErrorIs(s, context.Cause(r.Context()), syscall.ECONNRESET)
	})
}

// spy is one side of a copy. It handles one buffer, and notes where that was.
type spy struct{ at *byte }

func (s *spy) Read(b []byte) (int, error)  { s.at = &b[0]; return len(b), net.ErrClosed }
func (s *spy) Write(b []byte) (int, error) { s.at = &b[0]; return len(b), net.ErrClosed }

func TestReadFromAndWriteToDoNotCopy(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("mss 1440")
		var other spy
		p := s.parsed(".P 1:1001 ack 1")
		data := &p.Payload[wire.HeaderLen]
		require.NoError(s, s.tcp.Receive(p))
		_, err := s.conn.WriteTo(&other)
		require.ErrorIs(s, err, net.ErrClosed)
		require.Same(s, data, other.at)

		_, err = s.conn.ReadFrom(&other)
		require.ErrorIs(s, err, net.ErrClosed)
		s.conn.do(func(instant) {
			require.Same(s, other.at, &s.conn.tcb.Lend(nil, wire.SpanOf(wire.FirstSeq(s.iss)+1, 1))[0][0])
		})
	})
}

func TestAConnectionKeepsItsSizeClass(t *testing.T) {
	require.LessOrEqual(t, int(unsafe.Sizeof(Conn{})), 1400)
}

// The steps are those of receiveSYN, with Close between them.
func TestAListenerClosesWhileASYNArrives(t *testing.T) {
	play(t, Config{}, func(s *script) {
		l, err := s.tcp.Listen(ours)
		require.NoError(s, err)
		var syn wire.Segment
		require.NoError(s, syn.Parse(s.parsed("S 0").Payload))
		c := s.tcp.newConn(socket.Pair{Local: ours, Remote: theirs}, false, scriptPath{s: s}, 0, 0)
		require.True(s, l.admit(c, 1))
		require.NoError(s, l.Close())
		err = l.start(c, func(now instant) { c.tcb.Hold(now, &syn); c.tcb.Answer() })
		require.Empty(s, s.tcp.Connections(), "nobody could accept or close it")
		require.ErrorIs(s, err, drop.TCPNoSocket, "which draws a reset")
	})
}

// The device outlives TCP by a moment, in which the ACK of our FIN may come.
func TestAClosedStackResetsNobody(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.tcp.Shutdown(t.Context())
		s.tcp.Close(net.ErrClosed)
		require.Len(s, s.ignore(ms), 1, "the FIN")
		require.ErrorIs(s, s.in(". 1 ack 2"), drop.TCPNoSocket)
		s.quiet(ms)
	})
}
