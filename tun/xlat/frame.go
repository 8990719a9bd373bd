package xlat

import (
	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/tun"
)

// replaceFront takes the first old bytes off f, and returns n in their place
// for the caller to fill.
func replaceFront(f *tun.Frame, old, n int) []byte {
	if headroom := f.Cap() - cap(f.Bytes()); headroom < n-old {
		renew(f)
	}
	f.TrimFront(old)
	return f.Prepend(n)
}

// renew moves the content of f into a new buffer: in one piece, and with full
// headroom. No TCP or UDP frame that a device or the stack made needs it.
func renew(f *tun.Frame) {
	other := f.Clone()
	*f, *other = *other, *f
	other.Release()
}

// checkOffload refuses a partial checksum that covers the header about to go.
func checkOffload(f *tun.Frame, h *header) error {
	if f.Offload.Checksum == tun.ChecksumPartial && f.Offload.ChecksumStart < h.size {
		return drop.BadOffload
	}
	return nil
}
