package vswitch

import "github.com/sixstack/sixstack/tun"

// Counters says what has become of the frames at one port, in both directions.
type Counters struct {
	Sent       uint64 // accepted by Write
	Received   uint64 // queued for Read
	Duplicated uint64 // copies made by Impairment.Duplicate

	Invalid    uint64 // refused by Write
	NoCable    uint64 // dropped: the cable was out, or the port closed
	Filtered   uint64 // dropped by the Filter
	Lost       uint64 // dropped by Impairment.Loss
	TooBig     uint64 // dropped by the port's or the impairment's MTU
	QueueFull  uint64 // dropped at the bottleneck, or with 64 MiB on the way
	Unread     uint64 // dropped: 16 MiB of frames were waiting for Read
	NoReceiver uint64 // sent, but for no other port

	AddressesEvicted uint64 // forgotten, oldest first, beyond 1,024
	GroupsRefused    uint64 // not joined, beyond 4,096
}

type counter uint8

const (
	sent counter = iota
	received
	duplicated
	invalid
	noCable
	filtered
	lost
	tooBig
	queueFull
	unread
	noReceiver
	addressesEvicted
	groupsRefused
	numCounters
)

// Counters returns the port's counters.
func (p *Port) Counters() Counters {
	return Counters{
		Sent:             p.counts[sent].Load(),
		Received:         p.counts[received].Load(),
		Duplicated:       p.counts[duplicated].Load(),
		Invalid:          p.counts[invalid].Load(),
		NoCable:          p.counts[noCable].Load(),
		Filtered:         p.counts[filtered].Load(),
		Lost:             p.counts[lost].Load(),
		TooBig:           p.counts[tooBig].Load(),
		QueueFull:        p.counts[queueFull].Load(),
		Unread:           p.counts[unread].Load(),
		NoReceiver:       p.counts[noReceiver].Load(),
		AddressesEvicted: p.counts[addressesEvicted].Load(),
		GroupsRefused:    p.counts[groupsRefused].Load(),
	}
}

func (p *Port) drop(f *tun.Frame, reason counter) {
	p.counts[reason].Add(1)
	f.Release()
}
