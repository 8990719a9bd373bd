package relay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"
	"time"

	"github.com/sixstack/sixstack/tcp"
)

// stream is what *tcp.Conn and *net.TCPConn have in common.
type stream interface {
	net.Conn
	CloseWrite() error
	SetLinger(seconds int) error
}

func (r *Relay) serveTCP(ctx context.Context) {
	places := make(chan struct{}, r.config.MaxFlows)
	for request, err := r.streams.Next(); err == nil; request, err = r.streams.Next() {
		started := r.start(places, func() {
			if err := r.relayTCP(ctx, request); err != nil {
				r.config.Log.Printf("tcp from %v failed: %v", request.Source(), err)
			}
		})
		if !started {
			r.config.Log.Printf("tcp from %v refused: %d connections are the limit", request.Source(), cap(places))
			request.Refuse()
		}
	}
}

// relayTCP answers the client only once the server has, so that a closed port looks
// closed. The request's context ends the dial if the client gives up.
func (r *Relay) relayTCP(ctx context.Context, request *tcp.Request) error {
	conn, err := r.dial(request.Context(), "tcp", request.Source(), request.Destination())
	if errors.Is(err, syscall.ECONNREFUSED) {
		request.Refuse()
		return err
	}
	if err != nil {
		return errors.Join(err, request.RefuseWith(unreachableCode(err)))
	}
	server, ok := conn.(stream)
	if !ok {
		request.Refuse()
		conn.Close()
		return fmt.Errorf("a %T cannot pass on a FIN and a reset; give the result of Dial CloseWrite and SetLinger", conn)
	}
	client, err := request.Accept(ctx)
	if err != nil {
		reset(server)
		return err
	}
	if err := r.join(ctx, newSide(client), newSide(server)); err != nil {
		// A FIN would tell the other side that what it has is complete.
		reset(client)
		reset(server)
		return err
	}
	return errors.Join(client.Close(), server.Close())
}

func reset(s stream) {
	_ = s.SetLinger(0) // fails only if s is gone already
	s.Close()
}

// join copies both ways until both sides have sent their FIN, or one fails.
func (r *Relay) join(ctx context.Context, a, b *side) error {
	finished, failed := make(chan *side, 2), make(chan error, 2)
	for to, from := range map[*side]*side{a: b, b: a} {
		r.running.Go(func() {
			if err := to.copyFrom(from); err != nil {
				failed <- err
			} else {
				finished <- to
			}
		})
	}
	for halfClosed := false; ; {
		var err error
		select {
		case to := <-finished:
			if halfClosed {
				return nil
			}
			halfClosed, err = true, to.closeWrite()
		case <-time.After(time.Minute):
			err = errors.Join(a.check(), b.check())
		case err = <-failed:
		case <-ctx.Done():
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
	}
}

// side is one of the two connections.
type side struct {
	conn stream
	// lastWrite holds the latest Write's error, and nothing while one is under way.
	lastWrite   chan error
	writeClosed bool
}

func newSide(conn stream) *side {
	s := &side{conn: conn, lastWrite: make(chan error, 1)}
	s.lastWrite <- nil
	return s
}

func (s *side) Write(b []byte) (n int, err error) {
	if err = <-s.lastWrite; err == nil {
		n, err = s.conn.Write(b)
	}
	s.lastWrite <- err
	return n, err
}

func (s *side) closeWrite() error {
	s.writeClosed = true
	return s.conn.CloseWrite()
}

// copyFrom returns nil at the other side's FIN.
func (s *side) copyFrom(other *side) error {
	if _, err := io.Copy(s, other.conn); err != nil {
		return err
	}
	// Linux reports a reset to one call only. If that was a Write, Read says io.EOF.
	select {
	case err := <-other.lastWrite:
		other.lastWrite <- err
		return err
	case <-time.After(time.Second): // a Write that still waits has had no reset
		return nil
	}
}

// check finds a failure that no call is there to see: nobody reads a side that has
// sent its FIN, or whose data the other does not take.
func (s *side) check() error {
	if s.writeClosed {
		return nil
	}
	select {
	case err := <-s.lastWrite:
		if err == nil {
			_, err = s.conn.Write(nil)
		}
		s.lastWrite <- err
		return err
	default: // the Write will tell
		return nil
	}
}
