package reno

import (
	"cmp"
	"fmt"
	"testing"

	"github.com/sixstack/sixstack/internal/testkit/exercise"
)

const rounds = 20

// The rules leave room for both of the RFC's ways to grow: counting bytes, and equation (3).
func TestRules(t *testing.T) {
	exercise.Check(t, []exercise.Rule{
		{Section: "RFC 5681 §3.1", Says: "in congestion avoidance, cwnd grows by about one SMSS each round trip", Check: func() error {
			return cmp.Or(start(10, 1440).growsBy(0.75, 1), start(40, 536).growsBy(0.75, 1))
		}},
		{Section: "RFC 5681 §3.1", Says: "cwnd grows by no more than one SMSS in a round trip", Check: func() error {
			return cmp.Or(start(10, 1440).keepsPace(1), start(40, 536).keepsPace(1), start(10, 1440).keepsPace(2))
		}},
		{Section: "RFC 5681 §3.1", Says: "with an ACK for every other segment, cwnd grows at least about half as fast", Check: func() error {
			return start(20, 1440).growsBy(0.4, 2)
		}},
		{Section: "RFC 5681 §3.1", Says: "a cwnd above SMSS*SMSS still grows, though equation (3) rounds to zero there", Check: func() error {
			return start(600, 536).growsBy(0.4, 1)
		}},
		{Section: "RFC 5681 §3.1", Says: "after a loss, ssthresh is half of FlightSize: equation (4)", Check: func() error {
			return cmp.Or(start(100, 1440).fallsTo(50*1440), start(9, 536).fallsTo(9*536/2))
		}},
		{Section: "RFC 5681 §3.1", Says: "equation (4) leaves ssthresh two segments at least", Check: func() error {
			return cmp.Or(start(3, 1440).fallsTo(2*1440), start(1, 536).fallsTo(2*536))
		}},
		{Section: "RFC 5681 §3.1", Says: "the limit of one SMSS holds after a loss too, whatever was acknowledged before it", Check: func() error {
			s := start(100, 1440)
			for range 99 {
				s.ack(s.smss)
			}
			s.lose()
			return s.keepsPace(1)
		}},
	})
}

// sender always has a full window in flight.
type sender struct {
	state      State
	cwnd, smss int
}

func start(segments, smss int) *sender { return &sender{cwnd: segments * smss, smss: smss} }

func (s *sender) ack(bytes int) {
	s.cwnd = s.state.Window(Event{Acked: bytes, Cwnd: s.cwnd, SMSS: s.smss})
}

func (s *sender) lose() { s.cwnd = s.state.Window(Event{Loss: true, Cwnd: s.cwnd, SMSS: s.smss}) }

// roundTrip acknowledges the segments that fit the window, and returns its growth.
func (s *sender) roundTrip(segmentsPerACK int) int {
	const maxSegments = 10_000 // for a window that has run away
	before := s.cwnd
	for left := min(before/s.smss, maxSegments); left > 0; left -= segmentsPerACK {
		s.ack(min(left, segmentsPerACK) * s.smss)
	}
	return s.cwnd - before
}

func (s *sender) growsBy(smssPerRound float64, segmentsPerACK int) error {
	before := s.cwnd
	for range rounds {
		s.roundTrip(segmentsPerACK)
	}
	if float64(s.cwnd-before) < smssPerRound*rounds*float64(s.smss) {
		return fmt.Errorf("with an SMSS of %d, it went from %d to %d in %d round trips", s.smss, before, s.cwnd, rounds)
	}
	return nil
}

func (s *sender) keepsPace(segmentsPerACK int) error {
	for range rounds {
		if growth := s.roundTrip(segmentsPerACK); growth > s.smss {
			return fmt.Errorf("with an SMSS of %d, it went from %d to %d in one", s.smss, s.cwnd-growth, s.cwnd)
		}
	}
	return nil
}

// fallsTo lets a solution round down to whole segments.
func (s *sender) fallsTo(want int) error {
	before := s.cwnd
	if s.lose(); s.cwnd > want || s.cwnd < want-want%s.smss {
		return fmt.Errorf("with an SMSS of %d and %d in flight it is %d, not %d", s.smss, before, s.cwnd, want)
	}
	return nil
}
