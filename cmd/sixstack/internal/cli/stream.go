package cli

import (
	"bytes"
	"io"
	"sync"
)

const (
	// maxQueued is how many bytes of a stream may wait for its reader.
	maxQueued = 4 << 20
	// maxAtomic is how much a pipe takes in one piece, so that the lines of two
	// streams that share it do not run into each other.
	maxAtomic = 4096
)

// stream writes lines for callers that must not wait. It drops whole lines while
// its queue is full or its writer fails, and tells the reader how many. It has a
// goroutine only while there is something to write.
type stream struct {
	out io.Writer

	mu      sync.Mutex
	waiting []byte
	idle    chan struct{} // closed when the goroutine ends; nil if none runs
	full    bool          // lines are dropped until the queue has emptied
	untold  uint64        // lines dropped that the reader has not heard of
	dropped uint64        // and in all
	err     error         // of the last write
	// tellLoss words the line that stands for the dropped ones.
	tellLoss func(lines uint64) []byte
}

// Write queues whole lines, or drops them. It neither waits nor fails.
func (s *stream) Write(lines []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.waiting) >= maxQueued {
		s.full = true
	}
	if s.full {
		s.drop(lines)
	} else {
		s.queue(lines)
	}
	return len(lines), nil
}

// keep queues lines even if the queue is full. It is for the few that a run ends with.
func (s *stream) keep(lines []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queue(lines)
}

func (s *stream) drop(lines []byte) {
	n := uint64(max(bytes.Count(lines, []byte{'\n'}), 1))
	s.untold, s.dropped = s.untold+n, s.dropped+n
}

func (s *stream) queue(lines []byte) {
	s.waiting = append(s.waiting, lines...)
	if s.idle == nil {
		s.idle = make(chan struct{})
		go s.drain()
	}
}

func (s *stream) drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.waiting) > 0 {
		lines := firstLines(s.waiting)
		if !s.write(lines) {
			s.drop(lines)
		}
		s.waiting = s.waiting[len(lines):]
		if len(s.waiting) == 0 {
			s.resume()
		}
	}
	close(s.idle)
	s.waiting, s.idle = nil, nil
}

// resume admits lines again, and tells of those that were dropped before them.
func (s *stream) resume() {
	s.full = false
	lost := s.untold
	worthTelling := lost > 0 && s.err == nil
	if worthTelling && s.write(s.tellLoss(lost)) {
		s.untold -= lost
	}
}

// write is called with the lock, and lets go of it meanwhile.
func (s *stream) write(lines []byte) (ok bool) {
	s.mu.Unlock()
	_, err := s.out.Write(lines)
	s.mu.Lock()
	s.err = err
	return err == nil
}

// firstLines returns the lines that fit in maxAtomic bytes, or else one long line.
func firstLines(b []byte) []byte {
	if end := bytes.LastIndexByte(b[:min(len(b), maxAtomic)], '\n'); end >= 0 {
		return b[:end+1]
	}
	if end := bytes.IndexByte(b, '\n'); end >= 0 {
		return b[:end+1]
	}
	return b
}

// flush waits until everything is written, or until cancel is closed.
func (s *stream) flush(cancel <-chan struct{}) {
	s.mu.Lock()
	idle := s.idle
	s.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-cancel:
		}
	}
}

// losses returns how many lines were dropped in all.
func (s *stream) losses() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.dropped
}

// unseen returns how many lines the reader has neither got nor heard of.
func (s *stream) unseen() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.untold + uint64(bytes.Count(s.waiting, []byte{'\n'}))
}

func (s *stream) tellLossWith(tell func(lines uint64) []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tellLoss = tell
}
