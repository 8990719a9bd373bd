package tcp_test

import (
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/internal/testkit/pair"
	"github.com/sixstack/sixstack/tcp"
	"github.com/sixstack/sixstack/tun/vswitch"
)

// The far link has 100 Mbit/s and 40 ms. Headers leave 94.3 of it for data.
const (
	farRate    = 100e6
	farDelay   = 20 * ms
	farGoodput = 94.3
)

// farFlows is downloads over the far link.
type farFlows struct {
	*pair.Pair
	senders []*tcp.Conn
	totals  []*atomic.Int64
}

func overFarLink(t *testing.T, link vswitch.Impairment, control func() tcp.CongestionControl, body func(*farFlows)) {
	synctest.Test(t, func(t *testing.T) {
		f := &farFlows{Pair: pair.New(t, sixstack.Config{Seed: 1, TCP: tcp.Config{Congestion: control}})}
		f.setLink(link)
		f.add(t)
		body(f)
	})
}

func (f *farFlows) setLink(link vswitch.Impairment) {
	if link.Rate == 0 {
		link.Rate = farRate
	}
	link.Delay = farDelay
	f.PortA.Impair(link)
}

func (f *farFlows) add(t *testing.T) {
	a, b := f.Connect(t)
	t.Cleanup(func() { abort(a, b) })
	go flood(a)
	f.senders, f.totals = append(f.senders, a), append(f.totals, meter(b))
}

// measure returns each flow's Mbit/s, and the first one's mean round trip.
func (f *farFlows) measure(d time.Duration) (rates []float64, rtt time.Duration) {
	for _, total := range f.totals {
		total.Store(0)
	}
	const samples = 200
	for range samples {
		time.Sleep(d / samples)
		rtt += f.senders[0].Info().RTT / samples
	}
	for _, total := range f.totals {
		rates = append(rates, 8*float64(total.Load())/1e6/d.Seconds())
	}
	return rates, rtt
}

func TestBBRFillsFarLinks(t *testing.T) {
	for name, link := range map[string]vswitch.Impairment{
		"0.1% loss": {Loss: 0.001}, "1% loss": {Loss: 0.01}, "a queue of 16 KiB": {Queue: 16 << 10},
	} {
		t.Run(name, func(t *testing.T) {
			overFarLink(t, link, tcp.NewBBR, func(f *farFlows) {
				rates, _ := f.measure(12 * time.Second)
				require.Greater(t, rates[0], 0.8*farGoodput)
			})
		})
	}
}

func TestBBRLeavesADeepQueueEmptyAndSharesIt(t *testing.T) {
	overFarLink(t, vswitch.Impairment{Queue: 2 << 20}, tcp.NewBBR, func(f *farFlows) {
		rates, rtt := f.measure(10 * time.Second)
		assert.Greater(t, rates[0], 0.9*farGoodput)
		assert.Less(t, rtt, 2*farDelay*3/2)
		assert.Zero(t, f.senders[0].Info().Retransmits)

		f.add(t)
		f.measure(10 * time.Second)
		rates, _ = f.measure(10 * time.Second)
		assert.Greater(t, jain(rates), 0.95, rates)
		assert.Greater(t, rates[0]+rates[1], 0.9*farGoodput)
	})
}

func TestBBRDoesNotTakeBunchedACKsForBandwidth(t *testing.T) {
	overFarLink(t, vswitch.Impairment{Queue: 2 << 20}, tcp.NewBBR, func(f *farFlows) {
		var weather sync.WaitGroup
		defer weather.Wait()
		weather.Go(func() {
			for range 32 { // the ACKs lag for a while, and then catch up
				f.PortA.ImpairOneWay(vswitch.Received, vswitch.Impairment{Delay: farDelay + 6*ms})
				time.Sleep(20 * ms)
				f.PortA.ImpairOneWay(vswitch.Received, vswitch.Impairment{Delay: farDelay})
				time.Sleep(300 * ms)
			}
		})
		rates, rtt := f.measure(10 * time.Second)
		assert.Greater(t, rates[0], 0.9*farGoodput)
		assert.Less(t, rtt, 2*farDelay*3/2)
	})
}

func TestBBRFollowsTheBandwidth(t *testing.T) {
	const slow, fast = 4e6, 40e6
	overFarLink(t, vswitch.Impairment{Rate: slow}, tcp.NewBBR, func(f *farFlows) {
		f.measure(5 * time.Second)
		for _, rate := range []int64{fast, slow} {
			f.setLink(vswitch.Impairment{Rate: rate})
			f.measure(12 * time.Second)
			rates, _ := f.measure(5 * time.Second)
			assert.Greater(t, rates[0], 0.85*farGoodput*float64(rate)/farRate)
			assert.InEpsilon(t, rate, 8*f.senders[0].Info().PacingRate, 0.25)
		}
	})
}

// Heavy loss is congestion, even to BBR.
func TestBBRYieldsToHeavyLoss(t *testing.T) {
	overFarLink(t, vswitch.Impairment{}, tcp.NewBBR, func(f *farFlows) {
		f.measure(time.Second)
		f.setLink(vswitch.Impairment{Loss: 0.1})
		f.measure(5 * time.Second)
		require.Less(t, f.senders[0].Info().PacingRate, int64(farRate/8/4))
	})
}

func TestCongestionControlOfOneConnection(t *testing.T) {
	overFarLink(t, vswitch.Impairment{Rate: 20e6, Loss: 0.005}, tcp.NewCubic, func(f *farFlows) {
		rateWith := func(control tcp.CongestionControl) float64 {
			require.NoError(t, f.senders[0].SetCongestion(control))
			f.measure(3 * time.Second)
			rates, _ := f.measure(5 * time.Second)
			return rates[0]
		}
		assert.Greater(t, rateWith(tcp.NewBBR()), 14.0)
		assert.Less(t, rateWith(tcp.NewReno()), 8.0)
		assert.ErrorIs(t, f.senders[0].SetCongestion(nil), syscall.EINVAL)
	})
}

func TestLeavingBBREarlyKeepsSlowStart(t *testing.T) {
	virtual(t, sixstack.Config{TCP: tcp.Config{Congestion: tcp.NewBBR}}, func(t *testing.T, p *pair.Pair) {
		p.PortA.Impair(vswitch.Impairment{Delay: farDelay})
		a, b := p.Connect(t)
		transfer(t, a, b, 100)
		require.NoError(t, a.SetCongestion(tcp.NewCubic()))
		require.Less(t, transfer(t, a, b, 4<<20), 600*ms)
	})
}

// steady is a RateControl with a window of ten segments, and 100 KB a second.
type steady struct{ tcp.CongestionControl }

func (steady) Update(tcp.RateEvent, tcp.Feedback) (int, int64) { return 14_000, 100_000 }

func TestPacingHoldsWhenThePipeKeepsRunningEmpty(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := pair.New(t, sixstack.Config{Seed: 1}, vswitch.Offloads())
		p.PortA.Impair(vswitch.Impairment{Delay: ms})
		a, b := p.Connect(t)
		require.NoError(t, a.SetCongestion(steady{}))
		require.InEpsilon(t, 10*time.Second, transfer(t, a, b, 1e6), 0.05)
	})
}

func TestBBRWithoutSACK(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &oddDevice{strips: []layers.TCPOptionKind{layers.TCPOptionKindSACKPermitted}}
		f := &farFlows{Pair: oddPair(t, sixstack.Config{Seed: 1, TCP: tcp.Config{Congestion: tcp.NewBBR}}, device)}
		f.setLink(vswitch.Impairment{Rate: 20e6, Queue: 64 << 10})
		f.add(t)
		rates, _ := f.measure(20 * time.Second)
		require.Greater(t, rates[0], 13.0)
	})
}
