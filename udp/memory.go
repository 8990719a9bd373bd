package udp

import "sync/atomic"

// Config holds the UDP settings of a stack. The zero value is a good one.
type Config struct {
	// MaxMemory limits the unread datagrams of all sockets together: 32 MiB if it is
	// zero or less, and at least 256 KiB. Once half of it is in use, a socket gets
	// only its share of the rest. An intercepted flow that nobody has read then gets
	// one datagram, and nothing of the last quarter.
	MaxMemory int
}

const (
	defaultMemory = 32 << 20
	minMemory     = 256 << 10 // half of it holds the largest datagram
)

// budget is the memory that a stack's sockets share for unread datagrams.
type budget struct {
	limit   int64
	used    atomic.Int64
	holders atomic.Int64 // sockets that are not empty
}

func (b *budget) configure(c Config) {
	b.limit = defaultMemory
	if c.MaxMemory > 0 {
		b.limit = int64(max(c.MaxMemory, minMemory))
	}
}

// priority is how many eighths of the budget may be in use for a socket to get more.
// The likelier it is to be read, the higher.
type priority int64

const (
	unreadFlow priority = 6 // anyone on the network can start one
	inUse      priority = 7
	beingRead  priority = 8 // a read waits, so the memory is about to come back
)

// take reserves size bytes for a socket that already has held. The first half goes
// to whoever asks.
func (b *budget) take(held, size int, p priority) bool {
	used := b.used.Add(int64(size))
	if plenty := used <= b.limit/2; !plenty && int64(held+size) > b.share(held, used, p) {
		b.used.Add(-int64(size))
		return false
	}
	if held == 0 {
		b.holders.Add(1)
	}
	return true
}

// share returns what a socket may hold while memory is short. A first datagram gets an
// eighth of what is free at most, so that large ones leave room for many small ones.
func (b *budget) share(held int, used int64, p priority) int64 {
	free := b.limit/8*int64(p) - used
	switch {
	case held == 0:
		return free / 8
	case p == unreadFlow:
		return 0
	}
	return free / (b.holders.Load() + 1)
}

// give returns size bytes of a socket that still has held.
func (b *budget) give(held, size int) {
	b.used.Add(-int64(size))
	if held == 0 {
		b.holders.Add(-1)
	}
}

func (c *Conn) priority() priority {
	switch {
	case c.readers.Waiting():
		return beingRead
	case c.foreign && !c.wasRead:
		return unreadFlow
	}
	return inUse
}
