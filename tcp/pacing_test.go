package tcp

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestSlowStartIsPaced(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.open("")
		s.write(1, 100001)
		s.expect(". 1:10001 ack 1") // an initial window does not wait
		s.quiet(100 * ms)
		s.send(". 1 ack 10001")
		require.EqualValues(s, 2*20000*10, s.conn.Info().PacingRate, "twice the window in a round trip")
		s.expect(". 10001:20001 ack 1")
		s.after(25*ms-ms/4, ". 20001:22001 ack 1") // a little early, for the sake of late timers
		for at := 22001; at < 30001; at += 2000 {
			s.after(5*ms, fmt.Sprintf(". %d:%d ack 1", at, at+2000))
		}
		s.quiet(50 * ms)
	})
}

func TestACKsDoNotWaitForPacing(t *testing.T) {
	play(t, Config{}, func(s *script) {
		s.flight("", 100000)
		s.send(". 1 ack 10001")
		s.ignore(ms)
		s.send(". 1:1001 ack 10001")
		s.expect(". 20001 ack 1001")
	})
}

// fixedRate is the least that a RateControl can be, and keeps what it is told.
type fixedRate struct {
	reno
	events []RateEvent
	last   map[RateEvent]Feedback
}

func (r *fixedRate) Update(event RateEvent, f Feedback) (int, int64) {
	r.events, r.last[event] = append(r.events, event), f
	return 10000, 0
}

func TestWhatARateControlIsTold(t *testing.T) {
	r := &fixedRate{last: map[RateEvent]Feedback{}}
	play(t, Config{Congestion: func() CongestionControl { return r }}, func(s *script) {
		s.flight("sackOK", 10000)
		s.send(". 1 ack 1 sack 1001:10001")
		s.expect(". 1:1001 ack 1")
		ack, loss := r.last[RateAck], r.last[RateLoss]
		require.Equal(s, []int64{9000, 90000, 9000}, []int64{int64(ack.Bytes), ack.DeliveryRate, ack.Delivered})
		require.Equal(s, 100*ms, ack.RTT)
		require.Equal(s, []int{1000, 1000, 1000}, []int{loss.Bytes, int(loss.Lost), loss.PriorInFlight})
		s.ignore(100 * ms)
		s.send(". 1 ack 10001", ". 1 ack 10001 sack 1:1001")
		require.Negative(s, r.last[RateAck].RTT, "of a retransmission")
		require.Equal(s, []RateEvent{RateStart, RateLoss, RateRecovery, RateAck, RateRecovered, RateAck, RateUndo}, r.events)

		r.events = nil
		s.write(10001, 10101)
		s.ignore(time.Second)
		require.Equal(s, []RateEvent{RateResume, RateLoss, RateTimeout}, r.events)
		require.True(s, r.last[RateLoss].ApplicationLimited)
		require.Equal(s, 10000, s.window(), "the window is the algorithm's alone")
	})
}

func TestBBRTakesAMarkForCongestion(t *testing.T) {
	play(t, Config{Congestion: NewBBR}, func(s *script) {
		s.listen()
		s.send("SEW 0 mss 1000 sackOK")
		s.ignore(100 * ms)
		s.send(". 1 ack 1")
		s.accept()
		s.write(1, 100001)
		s.ignore(100 * ms)
		s.send(".E 1 ack 2001")
		require.Less(s, s.window(), 8000)
	})
}
