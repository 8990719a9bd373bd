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

// tcpLoss sends a file over a slow link, which soon begins to lose one frame in
// fifty. On the page, the congestion window doubles and then draws its saw.
func tcpLoss(l *lab) {
	link := l.link()
	port := l.plug(link, "eth0")
	sender := l.host("sender", port, sixstack.Config{Addresses: prefixes("2001:db8::1/64"), DADProbes: -1})
	receiver := l.host("receiver", l.plug(link, "eth0"), sixstack.Config{Addresses: prefixes("2001:db8::2/64"), DADProbes: -1})
	slow := vswitch.Impairment{Rate: 20e6, Delay: 20 * time.Millisecond}
	port.ImpairOneWay(vswitch.Sent, slow)

	listener, err := receiver.Listen("tcp", ":9")
	l.check(err)
	out, err := sender.DialContext(l.ctx, "tcp", "[2001:db8::2]:9")
	l.check(err)
	in, err := listener.Accept()
	l.check(err)
	l.check(in.SetDeadline(time.Now().Add(patience)))

	file := bytes.Repeat([]byte("0123456789"), 100_000)
	go func() {
		defer out.Close()
		_, _ = out.Write(file) // the receiver checks what came
	}()
	var got bytes.Buffer
	_, err = io.CopyN(&got, in, 20_000) // into the second round trip of slow start
	l.check(err)

	l.recorder.Note("the link begins to lose frames")
	slow.Loss = 0.02
	port.ImpairOneWay(vswitch.Sent, slow)
	_, err = got.ReadFrom(in)
	l.check(err)
	l.check(in.Close())
	info := out.(*tcp.Conn).Info()
	l.expect(bytes.Equal(got.Bytes(), file), "the file to arrive whole")
	l.expect(info.Retransmits > 0, "some segments to be sent again")
	l.summary = fmt.Sprintf("All %d bytes arrived. %d segments were sent again.\n", got.Len(), info.Retransmits)
}
