//go:build linux && (amd64 || arm64)

package main

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"time"
)

// work is one kind of measurement.
type work struct {
	name, unit string
	run        func(dial dialer, d time.Duration) (result, error)
}

// dialer connects to a port of the far end.
type dialer func(network, port string) (net.Conn, error)

func clientWorks() []work {
	return []work{
		{"tcp-in", "Gbit/s into the far end", streams(1, upload)},
		{"tcp-out", "Gbit/s out of it", streams(1, download)},
		{"tcp-16-in", "Gbit/s", streams(16, upload)},
		{"tcp-16-out", "Gbit/s", streams(16, download)},
		{"tcp-round-trip", "thousands a second, of 64 bytes", roundTrips("tcp")},
		{"udp-round-trip", "thousands a second, of 64 bytes", roundTrips("udp")},
		{"tcp-round-trip-16-in", "thousands a second, beside 16 streams in", besideBulk("tcp-16-in")},
		{"tcp-round-trip-16-out", "thousands a second, beside 16 streams out", besideBulk("tcp-16-out")},
		{"connect", "thousands a second, with one exchange", connects},
		{"udp-in", "thousands of 1,200 bytes a second, received", datagramsIn},
		{"udp-out", "thousands of 1,200 bytes a second, received", datagramsOut},
	}
}

func runWork(works []work, name string, dial dialer, d time.Duration) (result, error) {
	at := slices.IndexFunc(works, func(w work) bool { return w.name == name })
	if at < 0 {
		return result{}, fmt.Errorf("there is no work named %q", name)
	}
	return works[at].run(dial, d)
}

func runClient(end, name string, d time.Duration) (result, error) {
	return runWork(slices.Concat(clientWorks(), farLinkWorks(), translatorWorks()), name, func(network, port string) (net.Conn, error) {
		return (&net.Dialer{KeepAlive: -1, Timeout: 10 * time.Second}).Dial(network, net.JoinHostPort(addressOf(end), port))
	}, d)
}

// transfer moves data until the end, and says how much had arrived by when.
type transfer func(dial dialer, end time.Time) (bytes float64, at time.Time, err error)

const bulk = 256 << 10

// upload counts until the far end has read all and closed.
func upload(dial dialer, end time.Time) (bytes float64, at time.Time, err error) {
	c, err := dial("tcp", "9")
	if err != nil {
		return 0, at, err
	}
	defer c.Close()
	for b := make([]byte, bulk); time.Now().Before(end); bytes += bulk {
		if _, err := c.Write(b); err != nil {
			return 0, at, err
		}
	}
	if err := c.(interface{ CloseWrite() error }).CloseWrite(); err != nil {
		return 0, at, err
	}
	_, err = io.Copy(io.Discard, c)
	return bytes, time.Now(), err
}

func download(dial dialer, end time.Time) (bytes float64, at time.Time, err error) {
	c, err := dial("tcp", "19")
	if err != nil {
		return 0, at, err
	}
	defer c.Close()
	bytes, err = drain(c, end)
	return bytes, end, err
}

func drain(c net.Conn, end time.Time) (bytes float64, err error) {
	err = c.SetReadDeadline(end)
	for b := make([]byte, bulk); err == nil; {
		var n int
		n, err = c.Read(b)
		bytes += float64(n)
	}
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		err = nil
	}
	return bytes, err
}

func streams(n int, move transfer) func(dialer, time.Duration) (result, error) {
	return func(dial dialer, d time.Duration) (r result, err error) {
		var (
			running sync.WaitGroup
			mu      sync.Mutex
			squares float64
			took    time.Duration
		)
		start := time.Now()
		for range n {
			running.Go(func() {
				bytes, at, failure := move(dial, start.Add(d))
				mu.Lock()
				defer mu.Unlock()
				r.Bytes, squares, took, err = r.Bytes+bytes, squares+bytes*bytes, max(took, at.Sub(start)), cmp.Or(err, failure)
			})
		}
		running.Wait()
		if r.Value = 8 * r.Bytes / float64(took); n > 1 {
			r.Fairness = r.Bytes * r.Bytes / (float64(n) * squares)
		}
		return r, err
	}
}

const messageSize = 64

func exchange(c net.Conn, b []byte) error {
	if _, err := c.Write(b); err != nil {
		return err
	}
	_, err := io.ReadFull(c, b)
	return err
}

// timed repeats one step, and gives its rate and its slowest hundredth.
func timed(d time.Duration, step func() error) (result, error) {
	times := make([]time.Duration, 0, 1<<20)
	start := time.Now()
	for last := time.Duration(0); last < d; {
		if err := step(); err != nil {
			return result{}, err
		}
		now := time.Since(start)
		times, last = append(times, now-last), now
	}
	n, took := float64(len(times)), time.Since(start)
	slices.Sort(times)
	return result{Value: n / took.Seconds() / 1000, Bytes: 2 * messageSize * n, P99: float64(times[len(times)*99/100]) / 1000}, nil
}

func roundTrips(network string) func(dialer, time.Duration) (result, error) {
	return func(dial dialer, d time.Duration) (result, error) {
		c, err := dial(network, "7")
		if err != nil {
			return result{}, err
		}
		defer c.Close()
		return roundTripsOn(c, d)
	}
}

func roundTripsOn(c net.Conn, d time.Duration) (result, error) {
	watchdog := time.AfterFunc(d+10*time.Second, func() { c.Close() })
	defer watchdog.Stop()
	b := make([]byte, messageSize)
	return timed(d, func() error { return exchange(c, b) })
}

func connects(dial dialer, d time.Duration) (result, error) {
	b := make([]byte, messageSize)
	return timed(d, func() error {
		c, err := dial("tcp", "7")
		if err != nil {
			return err
		}
		return errors.Join(exchange(c, b), c.Close())
	})
}

func datagrams(count float64, d time.Duration) result {
	return result{Value: count / d.Seconds() / 1000, Bytes: count * datagramSize}
}

func datagramsIn(dial dialer, d time.Duration) (result, error) {
	c, err := dial("udp", "10")
	if err != nil {
		return result{}, err
	}
	before, err := askCount(c)
	if err != nil {
		return result{}, err
	}
	b := make([]byte, datagramSize)
	repeatFor(d, func() { _, _ = c.Write(b) }) // what is lost is not counted
	after, err := askCount(c)
	return datagrams(float64(after-before), d), err
}

func askCount(c net.Conn) (uint64, error) {
	b := make([]byte, 8)
	for range 50 {
		_, err := c.Write(b[:1])
		if err = cmp.Or(err, c.SetReadDeadline(time.Now().Add(100*time.Millisecond))); err == nil {
			_, err = c.Read(b)
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return binary.BigEndian.Uint64(b), err
		}
	}
	return 0, errors.New("the far end does not give its count")
}

func datagramsOut(dial dialer, d time.Duration) (result, error) {
	c, err := dial("udp", "10")
	if err != nil {
		return result{}, err
	}
	if _, err := c.Write(binary.BigEndian.AppendUint64(nil, uint64(d))); err != nil {
		return result{}, err
	}
	bytes, err := drain(c, time.Now().Add(d))
	return datagrams(bytes/datagramSize, d), err
}
