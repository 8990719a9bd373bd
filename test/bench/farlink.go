//go:build linux && (amd64 || arm64)

package main

import (
	"cmp"
	"errors"
	"net"
	"os"
	"sync"
	"time"

	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

func wires() map[string]wire {
	return map[string]wire{
		"far-loss-0.1%": {loss: 0.001, queue: wireBDP},
		"far-loss-1%":   {loss: 0.01, queue: wireBDP},
		"far-shallow":   {queue: 16 << 10},
		"far-deep":      {queue: 4 * wireBDP},
		"far-deep-2":    {queue: 4 * wireBDP},
	}
}

func farLinkWorks() []work {
	const link = "Mbit/s out over 100 Mbit/s and 40 ms, "
	return []work{
		{"far-loss-0.1%", link + "with this loss each way", farFlows(1)},
		{"far-loss-1%", link + "with this loss each way", farFlows(1)},
		{"far-shallow", link + "with a queue of 16 KiB", farFlows(1)},
		{"far-deep", link + "with a queue of 4 BDP", probed(farFlows(1))},
		{"far-deep-2", link + "with a queue of 4 BDP, for two flows together", probed(farFlows(2))},
	}
}

func (l *lab) overFarLinks() {
	l.compare(farLinkWorks(), []string{oursBBR, oursCubic, linux}, l.afresh((*lab).overWire))
}

// overWire puts every sender behind the same bridge, which cuts its segments up:
//
//	client -- TAP -- wire -- TAP -- bridge -- TAP or veth -- sender
func (l *lab) overWire(end, work string) result {
	near, middle := netlab.New(l.t), netlab.New(l.t)
	link := middle.Start(l.self(), "wire", work)
	link.WaitFor("^ready$", netlab.Patience)
	middle.IP("link set dev %s netns %s", nearWire, near.Path())
	near.IP("link set dev %s up", nearWire)
	near.AddAddress(nearWire, nearPrefix)
	sender, congestion := l.buildSender(end, middle)
	middle.AddBridge("br0", farWire, device)
	sender.WaitFor("^ready$", netlab.Patience)
	near.Run("ping", "-c1", "-w10", farAddr)

	r := l.runClient(near, "client", end, work)
	r.Congestion, r.OnTAP, r.Dropped = congestion, true, l.dropped(link, farWire)
	if end != linux {
		r.Dropped += l.dropped(sender, device)
	}
	_ = sender.Stop() // for its profile
	l.check(link.Stop())
	carried := l.parse(link.Stdout())
	r.Overflow, r.Late = carried.Overflow, carried.Late
	return r
}

// buildSender also returns the congestion control, if the sender is Linux.
func (l *lab) buildSender(end string, middle *netlab.Namespace) (*netlab.Process, string) {
	if end != linux {
		middle.AddTAP(device)
		return middle.Start(l.self(), "-cpuprofile", l.profile, "far", end), ""
	}
	far := netlab.New(l.t)
	far.Sysctl(congestionKey, "bbr")
	middle.AddVeth(device, far, device)
	far.AddAddress(device, farPrefix)
	return far.Start(l.self(), "far", end), congestionIn(far)
}

// A far flow is left to start for -time, and measured for five times as long.
const warmUp, measured = 1, 5

func farFlows(n int) func(dialer, time.Duration) (result, error) {
	return func(dial dialer, d time.Duration) (result, error) {
		from := time.Now().Add(warmUp * d)
		r, err := streams(n, downloadAfter(from))(dial, (warmUp+measured)*d)
		return result{Value: 8 * r.Bytes / 1e6 / (measured * d).Seconds(), Fairness: r.Fairness}, err
	}
}

// downloadAfter counts only what is read after a time. That includes data which
// waited behind an earlier loss, so a short run can seem to exceed the link.
func downloadAfter(from time.Time) transfer {
	return func(dial dialer, end time.Time) (bytes float64, at time.Time, err error) {
		c, err := dial("tcp", "19")
		if err != nil {
			return 0, at, err
		}
		defer c.Close()
		if _, err := drain(c, from); err != nil {
			return 0, at, err
		}
		bytes, err = drain(c, end)
		return bytes, end, err
	}
}

// probed adds the share of the link, and the delay that the flows cause in its queue.
func probed(flows func(dialer, time.Duration) (result, error)) func(dialer, time.Duration) (result, error) {
	const dataPerFrame = 1428.0 / 1514 // with timestamps
	return func(dial dialer, d time.Duration) (r result, err error) {
		base, err := meanRoundTrip(dial, 300*time.Millisecond)
		if err != nil {
			return r, err
		}
		var running sync.WaitGroup
		running.Go(func() { r, err = flows(dial, d) })
		time.Sleep(warmUp * d)
		loaded, probeErr := meanRoundTrip(dial, measured*d)
		running.Wait()
		r.Share, r.Delay = 100*r.Value*1e6/(wireRate*dataPerFrame), loaded/base
		return r, cmp.Or(err, probeErr)
	}
}

// meanRoundTrip probes by the clock. To wait for each echo would take fewer
// samples when the queue is long.
func meanRoundTrip(dial dialer, d time.Duration) (float64, error) {
	c, err := dial("udp", "7")
	if err != nil {
		return 0, err
	}
	defer c.Close()
	start := time.Now()
	go sendProbes(c, start)
	var sum, count float64
	b := make([]byte, messageSize)
	for err = c.SetReadDeadline(start.Add(d)); err == nil; {
		if _, err = c.Read(b); err == nil {
			sum, count = sum+float64(time.Since(start))-float64(be.Uint64(b)), count+1
		}
	}
	if count == 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
		return 0, err
	}
	return sum / count, nil
}

// sendProbes ends when c is closed.
func sendProbes(c net.Conn, start time.Time) {
	b := make([]byte, messageSize)
	for range time.Tick(20 * time.Millisecond) {
		be.PutUint64(b, uint64(time.Since(start)))
		if _, err := c.Write(b); err != nil {
			return
		}
	}
}
