package scenarios

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/tun/vswitch"
)

const (
	fileSize = 1_000_000
	lossRate = 0.02
)

// tcpLoss sends a file twice over one slow link, which each time soon begins to
// lose frames. On the page, CUBIC's window draws its saw, and BBR keeps its pace.
func tcpLoss(l *lab) {
	link := l.link()
	host := func(name, address string, port *vswitch.Port, congestion func() tcp.CongestionControl) *sixstack.Host {
		return l.host(name, port, sixstack.Config{Addresses: prefixes(address), DADProbes: -1, TCP: tcp.Config{Congestion: congestion}})
	}
	bottleneck := l.plug(link, "eth0")
	cubic := host("cubic", "2001:db8::c/64", l.plug(link, "eth0"), tcp.NewCubic)
	receiver := host("receiver", "2001:db8::2/64", bottleneck, nil)
	bbr := host("bbr", "2001:db8::b/64", l.plug(link, "eth0"), tcp.NewBBR)
	listener, err := receiver.Listen("tcp", ":9")
	l.check(err)

	l.summary = sendFile(l, "cubic", cubic, listener, bottleneck)
	l.summary += sendFile(l, "bbr", bbr, listener, bottleneck)
}

// sendFile returns a line about how the transfer went.
func sendFile(l *lab, name string, sender *sixstack.Host, listener net.Listener, bottleneck *vswitch.Port) string {
	l.say("%s sends the file", name)
	slow := vswitch.Impairment{Rate: 20e6, Delay: 20 * time.Millisecond}
	bottleneck.ImpairOneWay(vswitch.Received, slow)
	out, err := sender.DialContext(l.ctx, "tcp", "[2001:db8::2]:9")
	l.check(err)
	start := time.Now()
	file := bytes.Repeat([]byte("0123456789"), fileSize/10)
	go func() {
		defer out.Close()
		_, _ = out.Write(file) // the receiver checks what came
	}()

	in, err := listener.Accept()
	l.check(err)
	l.check(in.SetDeadline(start.Add(patience)))
	var got bytes.Buffer
	_, err = io.CopyN(&got, in, 20_000) // into the second round trip of slow start
	l.check(err)

	l.recorder.Note("the link begins to lose frames")
	slow.Loss = lossRate
	bottleneck.ImpairOneWay(vswitch.Received, slow)
	_, err = got.ReadFrom(in)
	l.check(err)
	seconds := time.Since(start).Seconds()
	l.check(in.Close())
	info := out.(*tcp.Conn).Info()
	l.expect(bytes.Equal(got.Bytes(), file), "the file to arrive whole")
	l.expect(info.Retransmits > 0, "some segments to be sent again")
	return fmt.Sprintf("%-6s All %d bytes arrived in %.2f s, at %.1f Mbit/s. %d segments were sent again.\n",
		name+":", got.Len(), seconds, float64(got.Len())*8/1e6/seconds, info.Retransmits)
}
