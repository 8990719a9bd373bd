package netlab

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/sixstack/sixstack/tun"
)

// Capture records the frames on an Ethernet interface, in both directions,
// until stop is called. Stop returns a pcap file that lasts as long as the test.
func (ns *Namespace) Capture(device string) (stop func() (path string)) {
	ns.t.Helper()
	index := ns.Interface(device).Index
	socket := opened(ns, func() (*os.File, error) { return openPacketSocket(index) })
	file := opened(ns, func() (*os.File, error) { return os.CreateTemp("", "netlab-*.pcap") })
	result := make(chan error, 1)
	go func() { result <- record(socket, pcapgo.NewWriter(file)) }()
	finish := sync.OnceValue(func() error { return errors.Join(socket.SetReadDeadline(time.Now()), <-result) })
	ns.t.Cleanup(func() {
		_ = finish() // Nobody will read the file now.
		os.Remove(file.Name())
	})
	return func() string {
		ns.t.Helper()
		check(ns.t, "capture on "+device, finish())
		return file.Name()
	}
}

// record copies frames until the socket's deadline has passed and it is empty.
func record(socket *os.File, w *pcapgo.Writer) error {
	buf := make([]byte, tun.MaxFrame)
	err := w.WriteFileHeader(tun.MaxFrame, layers.LinkTypeEthernet)
	for err == nil {
		var n int
		if n, err = socket.Read(buf); errors.Is(err, os.ErrDeadlineExceeded) {
			n, err = readQueued(socket, buf)
		}
		switch {
		case err == nil:
			err = w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: n, Length: n}, buf[:n])
		case errors.Is(err, syscall.ENETDOWN):
			err = nil // It is reported once, and the link may return.
		case errors.Is(err, syscall.EAGAIN):
			return nil
		}
	}
	return err
}

// Tshark returns a line for each packet of a capture that matches a display
// filter: the named fields with tabs between, or without any, a summary.
func Tshark(t T, path, filter string, fields ...string) []string {
	t.Helper()
	args := []string{
		"-n", "-r", path, "-Y", filter, "-o", "udp.check_checksum:TRUE", "-o", "tcp.check_checksum:TRUE",
		// Test data on a random port must not be taken for that port's protocol.
		"-d", "udp.port==1024-65535,data", "-d", "tcp.port==1024-65535,data",
	}
	if len(fields) > 0 {
		args = append(args, "-T", "fields")
	}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	var stderr strings.Builder
	cmd := exec.Command(Require(t, "tshark"), args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	var lines []string
	for line := range strings.Lines(string(out)) {
		lines = append(lines, strings.TrimRight(line, "\r\n"))
	}
	return lines
}

// faults matches what tshark finds wrong with a packet itself, and not with the
// conversation, such as a retransmission.
const faults = `_ws.malformed || _ws.expert.severity == "Error" || _ws.expert.group == "Malformed" ||
	_ws.expert.group == "Checksum" || ipv6.plen_exceeds_framing`

// CheckCapture fails the test if tshark finds a frame from source malformed or
// its checksum wrong, or finds none from it at all. A nil source means anyone.
// Offloads leave TCP and UDP checksums unfinished, so capture without them.
// One fault gets past tshark: a DHCPv6 option that overruns its message.
func CheckCapture(t T, path string, source net.HardwareAddr) {
	t.Helper()
	from := "frame"
	if source != nil {
		from = "eth.src == " + source.String()
	}
	filter := from + " && (" + strings.Join(strings.Fields(faults), " ") + ")"
	if bad := Tshark(t, path, filter, "frame.number", "_ws.col.Info", "_ws.expert.message"); len(bad) > 0 {
		t.Fatalf("tshark finds fault with %d frames:\n%s", len(bad), strings.Join(bad[:min(len(bad), 20)], "\n"))
	}
	if len(Tshark(t, path, from, "frame.number")) == 0 {
		t.Fatalf("nothing in the capture matches %q, so nothing was checked", from)
	}
}
