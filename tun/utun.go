package tun

import (
	"encoding/binary"
	"io"
)

// A utun puts the address family before each packet, in four big-endian bytes.
// These are Darwin's numbers.
const (
	utunHeaderLen = 4
	utunIPv4      = 2
	utunIPv6      = 30
)

// utun hides that header. One goroutine reads, and one writes.
type utun struct {
	io.ReadWriteCloser
	out []byte
}

func (u *utun) Read(b []byte) (int, error) {
	n, err := u.ReadWriteCloser.Read(b)
	return copy(b, b[min(n, utunHeaderLen):n]), err
}

func (u *utun) Write(packet []byte) (int, error) {
	family := uint32(utunIPv6)
	if isIPv4(packet) {
		family = utunIPv4
	}
	u.out = append(binary.BigEndian.AppendUint32(u.out[:0], family), packet...)
	n, err := u.ReadWriteCloser.Write(u.out)
	return max(n-utunHeaderLen, 0), err
}
