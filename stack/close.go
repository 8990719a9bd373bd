package stack

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"
)

// How long Close waits for written data to leave, for a server to take leases
// back, for subscribers, and for one Write of a device.
const (
	drainTimeout   = 3 * time.Second
	releaseTimeout = 3 * time.Second
	flushTimeout   = time.Second
	writeTimeout   = time.Second
)

// Done is closed when the stack has ended: by Close, or because its last device
// failed.
func (s *Stack) Done() <-chan struct{} { return s.done }

// Err returns nil until Done, and then net.ErrClosed or the device's error.
func (s *Stack) Err() error {
	if reason := s.ended.Load(); reason != nil {
		return *reason
	}
	return nil
}

// Close gives what was written to TCP connections up to three seconds to leave,
// sends a router's last advertisements, gives leases back within as long again,
// and then closes every socket and device. When it returns, nothing of the stack
// runs, unless its error says that a device's Write does not return.
func (s *Stack) Close() (err error) {
	s.closeOnce.Do(func() {
		links := *s.links.Load()
		if err = closeBounded(links, s.shutDown); errors.Is(err, errWriteBlocks) {
			s.abandon(links)
		}
	})
	return err
}

func (s *Stack) shutDown() error {
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	s.tcp.Shutdown(ctx)
	s.tcp.Close(net.ErrClosed) // while there are addresses to send resets from

	now := s.beginUpdate()
	s.closing = true
	for _, i := range s.interfaces {
		i.nd.StopAdvertising(now, atOnce)
	}
	s.commitUpdate()

	err := s.stopRequester()
	s.end(s.beginUpdate(), net.ErrClosed)
	s.commitUpdate()
	for _, l := range *s.links.Load() {
		err = errors.Join(err, l.close())
	}
	s.flushEvents()
	return err
}

func (s *Stack) stopRequester() error {
	if s.cfg.Requester == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), releaseTimeout)
	defer cancel()
	s.requests.Flush(ctx.Done())
	// A Release needs no answer to count (RFC 9915 §18.2.7).
	if err := s.cfg.Requester.Stop(ctx); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return nil
}

// end stops the control plane and fails every socket with reason.
func (s *Stack) end(now time.Time, reason error) {
	if s.err != nil {
		return
	}
	s.err = reason
	s.ended.CompareAndSwap(nil, &reason)
	s.invalidatePaths()
	for _, i := range s.interfaces {
		i.nd.Down(now)
	}
	s.afterCommit(func() {
		s.tcp.Close(reason)
		s.udp.Close(reason)
		s.closeICMP(reason)
		s.closeDone()
	})
}

func (s *Stack) closeICMP(reason error) {
	if i := s.echoes.Load(); i != nil {
		i.shut(reason)
	}
	for _, c := range *s.icmpConns.Load() {
		c.shut(reason)
	}
}

// abandon does what it can of Close without waiting for anything, since a Write that
// does not return may hold any lock.
func (s *Stack) abandon(links []*link) {
	reason := net.ErrClosed
	s.ended.CompareAndSwap(nil, &reason)
	go s.tcp.Close(reason)
	go s.udp.Close(reason)
	s.closeICMP(reason)
	for _, l := range links {
		go l.closeDevice() //nolint:errcheck // Close has an error already.
	}
	s.closeDone()
}

var errWriteBlocks = errors.New("its device's Write does not return; it must drop a frame rather than wait")

// closeBounded runs work, which a device's Write might hold up for ever. Such a
// device is closed early, and if that does not help, work is left behind.
func closeBounded(links []*link, work func() error) error {
	watches := make([]writeWatch, len(links))
	for at, l := range links {
		watches[at] = writeWatch{link: l, begun: l.writesBegun.Load()}
	}
	finished := make(chan error, 1)
	go func() { finished <- work() }()
	looks := time.NewTicker(writeTimeout)
	defer looks.Stop()
	for {
		select {
		case err := <-finished:
			return err
		case <-looks.C:
		}
		for at := range watches {
			if err := watches[at].look(); err != nil {
				return err
			}
		}
	}
}

// writeWatch notices a Write that lasts from one look to the next.
type writeWatch struct {
	link   *link
	begun  uint64 // at the last look
	closed bool
}

func (w *writeWatch) look() error {
	blocked := w.link.writesEnded.Load() < w.begun
	w.begun = w.link.writesBegun.Load()
	switch {
	case blocked && w.closed:
		return fmt.Errorf("interface %q: %w", w.link.info.Name, errWriteBlocks)
	case blocked:
		w.closed = true
		go w.link.closeDevice() //nolint:errcheck // link.close gets the same error.
	}
	return nil
}
