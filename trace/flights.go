package trace

import (
	"hash/maphash"
	"slices"
	"time"

	"github.com/sixstack/sixstack/trace/internal/page"
)

const (
	maxFlights = 1 << 16 // frames that can be on their way at once
	maxAlike   = 256     // of those, with the same bytes
	maxTransit = time.Minute
	// maxSpread is how far apart two nodes may hear a stranger's multicast.
	maxSpread = time.Second
	// maxOvertaken is how much later a frame may be sent and still arrive first.
	// One that is further behind is lost, and not what a duplicate stands for.
	maxOvertaken = 250 * time.Millisecond
)

// flight is a frame that has been recorded, and may yet arrive somewhere.
type flight struct {
	hash  uint64
	at    time.Time
	ours  bool // a recorded node sent it
	heard []*port
	row   *page.Row
}

func (f *flight) land(p *port, at time.Time) {
	if !slices.Contains(f.heard, p) {
		f.heard = append(f.heard, p)
	}
	if f.ours {
		p.transit = at.Sub(f.at)
	}
	if f.row != nil {
		f.row.Arrived(p.page, at)
	}
}

// flights recognises a received frame, by its bytes, as one that was sent.
type flights struct {
	seed   maphash.Seed
	byHash map[uint64][]*flight
	order  []*flight // oldest first
}

func newFlights() flights { return flights{seed: maphash.MakeSeed(), byHash: map[uint64][]*flight{}} }

func (t *flights) hash(frame []byte) uint64 { return maphash.Bytes(t.seed, frame) }

func (t *flights) add(f *flight) {
	oldestIsOverdue := func() bool { return len(t.order) > 0 && f.at.Sub(t.order[0].at) > maxTransit }
	for len(t.order) == maxFlights || oldestIsOverdue() {
		old := t.order[0]
		t.order = t.order[1:]
		if alike := t.byHash[old.hash]; len(alike) == 1 && alike[0] == old {
			delete(t.byHash, old.hash)
		} else if len(alike) > 0 && alike[0] == old {
			t.byHash[old.hash] = alike[1:]
		}
	}
	alike := append(t.byHash[f.hash], f)
	t.byHash[f.hash], t.order = alike[max(len(alike)-maxAlike, 0):], append(t.order, f)
}

// find returns the flight that has reached p, or nil if the frame is a
// stranger's and new. A repeated solicitation has the same bytes as the one
// that was lost, so among equals it takes the one whose transit is most like
// the last.
func (t *flights) find(hash uint64, p *port, now time.Time) *flight {
	var best, copied *flight
	unlike := func(f *flight) time.Duration { return (now.Sub(f.at) - p.transit).Abs() }
	for _, f := range t.byHash[hash] {
		switch age := now.Sub(f.at); {
		case age > maxTransit, !f.ours && age > maxSpread:
		case !slices.Contains(f.heard, p):
			if best == nil || unlike(f) < unlike(best) {
				best = f
			}
		case f.ours: // the link has duplicated it
			copied = f
		}
	}
	if best == nil {
		return copied
	}
	if bestIsLost := copied != nil && copied.at.Sub(best.at) > maxOvertaken; bestIsLost {
		return copied
	}
	return best
}
