package transport

import (
	"errors"
	"net/netip"
	"syscall"
)

// Datagram is a message with the addresses of both its ends.
type Datagram struct {
	Data []byte
	Peer netip.AddrPort
	// Local is the zero Addr where it is not known, or is left to the system.
	Local netip.Addr
}

// batchConn is a socket that moves many datagrams with one system call.
type batchConn interface {
	// ReadBatch waits for one datagram, and gives it and those behind it to each.
	ReadBatch(each func(Datagram)) error
	// WriteBatch sends some of the first datagrams, or else fails for the very first.
	// It does not wait for room in the socket, but fails with EAGAIN.
	WriteBatch([]Datagram) (sent int, err error)
}

// ReadEach calls each for every datagram, until the socket fails. Data is good
// only during the call, and is cut to one byte more than [MaxMessage].
func (s Socket) ReadEach(each func(Datagram)) error {
	if conn, ok := s.PacketConn.(batchConn); ok {
		noteAndPass := func(d Datagram) {
			s.asked.note(d.Peer.Addr(), d.Local)
			each(d)
		}
		for {
			if err := conn.ReadBatch(noteAndPass); err != nil {
				return err
			}
		}
	}
	for buffer := make([]byte, MaxMessage+1); ; {
		n, from, to, err := s.Read(buffer)
		if err != nil {
			return err
		}
		each(Datagram{buffer[:n], from, to})
	}
}

// AnswerAll is [Socket.Answer] for each datagram, and tells done how each went.
// A socket that sends in batches loses those that it has no room for, so that a
// flood on one link does not keep the sender from the others.
func (s Socket) AnswerAll(all []Datagram, done func(i int, err error)) {
	conn, batches := s.PacketConn.(batchConn)
	if !batches {
		for i, d := range all {
			done(i, s.Answer(d.Data, d.Peer))
		}
		return
	}
	for i := range all {
		all[i].Local, _ = s.asked.by(all[i].Peer.Addr())
	}
	for next := 0; next < len(all); {
		sent, err := conn.WriteBatch(all[next:])
		switch {
		case err == nil:
			for range sent {
				done(next, nil)
				next++
			}
		case all[next].Local.IsValid() && !errors.Is(err, syscall.EAGAIN):
			all[next].Local = netip.Addr{} // That address may be gone, and any answer beats none.
		default:
			done(next, err)
			next++
		}
	}
}
