package scenarios

import (
	"bytes"
	"fmt"
	"io"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// tcpLoss sends a file over a slow link that loses one frame in fifty. On the
// page, the congestion window draws its saw.
func tcpLoss(l *lab) {
	link := l.link()
	port := l.plug(link, "eth0")
	sender := l.host("sender", port, sixstack.Config{Addresses: prefixes("2001:db8::1/64"), DADProbes: -1})
	receiver := l.host("receiver", l.plug(link, "eth0"), sixstack.Config{Addresses: prefixes("2001:db8::2/64"), DADProbes: -1})
	port.ImpairOneWay(vswitch.Sent, vswitch.Impairment{Rate: 10e6, Delay: 20 * time.Millisecond, Loss: 0.02})

	listener, err := receiver.Listen("tcp", ":9")
	l.check(err)
	out, err := sender.DialContext(l.ctx, "tcp", "[2001:db8::2]:9")
	l.check(err)
	in, err := listener.Accept()
	l.check(err)
	l.check(in.SetDeadline(time.Now().Add(patience)))

	file := bytes.Repeat([]byte("0123456789"), 40_000)
	go func() {
		defer out.Close()
		_, _ = out.Write(file) // the receiver checks what came
	}()
	got, err := io.ReadAll(in)
	l.check(err)
	l.check(in.Close())
	info := out.(*tcp.Conn).Info()
	l.expect(bytes.Equal(got, file), "the file to arrive whole")
	l.expect(info.Retransmits > 0, "some segments to be sent again")
	l.summary = fmt.Sprintf("All %d bytes arrived. %d segments were sent again.\n", len(got), info.Retransmits)
}
