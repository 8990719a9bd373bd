// Package offload holds the steps by which software does a network card's work:
// completing a checksum, and making the header of one piece of a large TCP segment.
// The stack takes them for a device that offers less than it has prepared, and a
// packet socket for frames that come less finished than its reader was promised.
package offload

import (
	"encoding/binary"

	"github.com/sixstack/sixstack/internal/checksum"
)

// What segmentation must know of the TCP header (RFC 9293 §3.1).
const (
	// TCPHeaderLen is the size of a header with no options.
	TCPHeaderLen = 20
	// TCPChecksumAt is the offset of the checksum.
	TCPChecksumAt = 16

	tcpSeqAt, tcpOffsetAt, tcpFlagsAt = 4, 12, 13

	tcpFirstOnly = 0x80        // CWR
	tcpLastOnly  = 0x08 | 0x01 // PSH and FIN
)

// TCPDataAt returns the length that a TCP header gives itself.
func TCPDataAt(header []byte) int { return 4 * int(header[tcpOffsetAt]>>4) }

// AdjustTCP turns a copy of a large segment's header into that of the piece whose data
// starts at offset. more says that another piece follows.
func AdjustTCP(header []byte, offset int, more bool) {
	binary.BigEndian.PutUint32(header[tcpSeqAt:], binary.BigEndian.Uint32(header[tcpSeqAt:])+uint32(offset))
	if offset > 0 {
		header[tcpFlagsAt] &^= tcpFirstOnly
	}
	if more {
		header[tcpFlagsAt] &^= tcpLastOnly
	}
}

// FinishChecksum adds the message that begins at start to the pseudo-header's sum, which
// its checksum field at offset holds. It reports false if that is not inside frame.
func FinishChecksum(frame []byte, start, offset int) bool {
	if start < 0 || offset < 0 || start+offset+2 > len(frame) {
		return false
	}
	sum := ^checksum.Sum(frame[start:], 0)
	if sum == 0 && offset != TCPChecksumAt {
		sum = 0xffff // to UDP, zero means "none" (RFC 8200 §8.1)
	}
	binary.BigEndian.PutUint16(frame[start+offset:], sum)
	return true
}
