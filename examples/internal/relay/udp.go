package relay

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/udp"
)

// idleLimit ends a flow in which neither side has spoken (RFC 4787 §4.3).
const idleLimit = 2 * time.Minute

// flow is the datagrams between one client's port and one destination.
type flow struct {
	ctx      context.Context
	end      context.CancelFunc
	began    time.Time
	lastUsed atomic.Int64 // the time.Duration since began
}

func (f *flow) use()                { f.lastUsed.Store(int64(time.Since(f.began))) }
func (f *flow) idle() time.Duration { return time.Since(f.began) - time.Duration(f.lastUsed.Load()) }
func (f *flow) ended() bool         { return f.ctx.Err() != nil }

// serveUDP makes room for a new flow by ending the one that has been idle longest.
// To refuse it would let a burst of finished DNS queries block UDP for minutes.
func (r *Relay) serveUDP(ctx context.Context) {
	var flows []*flow
	places := make(chan struct{}, r.config.MaxFlows)
	for request, err := r.datagrams.Next(); err == nil; request, err = r.datagrams.Next() {
		if flows = slices.DeleteFunc(flows, (*flow).ended); len(flows) == cap(places) {
			slices.MaxFunc(flows, func(a, b *flow) int { return cmp.Compare(a.idle(), b.idle()) }).end()
		}
		places <- struct{}{}
		f := &flow{began: time.Now()}
		f.ctx, f.end = context.WithCancel(ctx)
		flows = append(flows, f)
		r.running.Go(func() {
			if err := r.relayUDP(f, request); err != nil {
				r.config.Log.Printf("udp from %v failed: %v", request.Source(), err)
			}
			f.end()
			<-places
		})
	}
}

func (r *Relay) relayUDP(f *flow, request *udp.Request) error {
	client, err := request.Accept()
	if err != nil {
		return err
	}
	defer client.Close()
	server, err := r.dial(f.ctx, "udp", request.Source(), request.Destination())
	if err == nil {
		defer server.Close()
		err = r.exchange(f, client, server)
	}
	if err == nil || f.ended() {
		return nil
	}
	// A closed port shows only now, as an error of the socket that sent to it.
	return errors.Join(err, request.RefuseWith(unreachableCode(err)))
}

// exchange copies both ways until the flow ends, falls idle, or a socket fails.
func (r *Relay) exchange(f *flow, client, server net.Conn) error {
	failed := make(chan error, 2)
	r.running.Go(func() { failed <- f.copy(server, client) })
	r.running.Go(func() { failed <- f.copy(client, server) })
	for f.idle() < idleLimit {
		select {
		case err := <-failed:
			return err
		case <-f.ctx.Done():
			return nil
		case <-time.After(idleLimit - f.idle()):
		}
	}
	return nil
}

func (f *flow) copy(to, from net.Conn) error {
	b := make([]byte, udp.MaxDatagram)
	for {
		n, err := from.Read(b)
		if err == nil {
			f.use()
			_, err = to.Write(b[:n])
		}
		costsOneDatagram := errors.Is(err, syscall.EMSGSIZE) || errors.Is(err, syscall.ENOBUFS)
		if err != nil && !costsOneDatagram {
			return err
		}
	}
}
