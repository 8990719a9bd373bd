package client

import (
	"sync/atomic"
	"time"
)

// Clocks lets a test step a client's date, and put its computer to sleep.
type Clocks struct {
	HideSleep       bool // as systems other than Linux do
	stepped, asleep atomic.Int64
}

// Attach must come before the client has links.
func (k *Clocks) Attach(c *Client) {
	c.readClocks = func() reading {
		now := time.Now()
		r := reading{now: now, date: now.Add(time.Duration(k.stepped.Load())), asleep: time.Duration(k.asleep.Load())}
		if k.HideSleep {
			r.asleep = unknownSleep
		}
		return r
	}
}

func (k *Clocks) Step(d time.Duration) { k.stepped.Add(int64(d)) }

func (k *Clocks) Sleep(d time.Duration) {
	k.Step(d)
	k.asleep.Add(int64(d))
}

func FromStore(saved []Binding) []Binding { return readClocks().fromStore(saved) }
