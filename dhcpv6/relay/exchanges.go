package relay

import (
	"net/netip"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/sixstack/sixstack/dhcpv6"
)

const (
	// maxExchanges bounds those of one link, so that a flood spoils no other's.
	maxExchanges = 4096
	// answerWait is how long a server may take. The client has asked again by then.
	answerWait = time.Minute
)

// exchange is what a Reply must repeat to be believed. Without this, a client that
// can reach a server could have it send us Replies in a neighbor's name.
type exchange struct {
	peer   netip.Addr
	id     dhcpv6.TransactionID
	client dhcpv6.DUID
}

// release is a prefix that a client has given back, or with the zero prefix a whole IA_PD.
type release struct {
	client dhcpv6.DUID
	iaid   uint32
	prefix netip.Prefix
}

// passage says when a message was passed on. Two may share a time, but not a number.
type passage struct {
	at     time.Time
	number uint64
}

// exchanges remembers what one link's clients have lately sent. The zero value is empty.
type exchanges struct {
	count    uint64
	begun    recent[exchange]
	released recent[release]
}

func (e *exchanges) next(now time.Time) passage {
	e.count++
	return passage{now, e.count}
}

func (e *exchanges) begin(x exchange, now time.Time)  { e.begun.add(x, e.next(now)) }
func (e *exchanges) release(r release, now time.Time) { e.released.add(r, e.next(now)) }

func (e *exchanges) isOpen(x exchange, now time.Time) bool {
	began := e.begun.get(x)
	return began.number != 0 && now.Sub(began.at) <= answerWait
}

// releasedSince reports whether the client gave d back after it began x. The server
// then frees the prefix, whatever its Reply to x says.
func (e *exchanges) releasedSince(x exchange, d Delegation) bool {
	named, wholeIA := e.released.get(release{d.Client, d.IAID, d.Prefix}), e.released.get(release{client: d.Client, iaid: d.IAID})
	return max(named.number, wholeIA.number) > e.begun.get(x).number
}

// recent has the last passage of each of the latest keys. The zero value is empty.
type recent[K comparable] struct{ lru *simplelru.LRU[K, passage] }

func (r *recent[K]) add(key K, p passage) {
	if r.lru == nil {
		r.lru, _ = simplelru.NewLRU[K, passage](maxExchanges, nil) // The size is positive.
	}
	r.lru.Add(key, p)
}

// get returns the zero passage for a key that it does not have.
func (r *recent[K]) get(key K) (p passage) {
	if r.lru != nil {
		p, _ = r.lru.Peek(key)
	}
	return p
}
