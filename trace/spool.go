package trace

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/sixstack/sixstack/trace/internal/dissect"
)

const (
	maxSpooled = 64 << 20
	// A writer that does not take spoolChunk bytes in spoolPatience is stuck.
	spoolChunk    = 32 << 10
	spoolPatience = 5 * time.Second
)

var errStuck = errors.New("its reader has stopped reading")

// spool stands between the packet path and a writer that may be slow. It has a
// goroutine only while there is something to write.
type spool struct {
	out io.Writer

	mu      sync.Mutex
	waiting []byte
	held    int           // bytes, with those that are being written
	idle    chan struct{} // closed when the goroutine ends; nil if none runs
	gap     int           // records refused since the last that was admitted
	missed  int           // and in all
	err     error
}

// admit reports whether there is room for a record, and how many had none just
// before it. Records are refused whole, so that what is written stays readable.
func (s *spool) admit() (ok bool, gap int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return false, 0
	}
	if stillBehind := s.gap > 0 && s.held >= maxSpooled/2; s.held >= maxSpooled || stillBehind {
		s.gap, s.missed = s.gap+1, s.missed+1
		return false, 0
	}
	gap, s.gap = s.gap, 0
	return true, gap
}

// Write always succeeds. Any error comes from close.
func (s *spool) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting, s.held = append(s.waiting, b...), s.held+len(b)
	if s.idle == nil {
		s.idle = make(chan struct{})
		go s.drain()
	}
	return len(b), nil
}

func (s *spool) drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.waiting) > 0 && s.err == nil {
		chunk := s.waiting[:min(len(s.waiting), spoolChunk)]
		s.waiting = s.waiting[len(chunk):]
		s.mu.Unlock()
		_, err := s.out.Write(chunk)
		s.mu.Lock()
		if s.held -= len(chunk); s.err == nil {
			s.err = err
		}
	}
	close(s.idle)
	s.waiting, s.idle = nil, nil
}

func (s *spool) flush() {
	s.mu.Lock()
	idle := s.idle
	s.mu.Unlock()
	if idle != nil {
		<-idle
	}
}

// close waits for as long as the writer makes progress.
func (s *spool) close(record string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.idle != nil && s.err == nil {
		idle, before := s.idle, s.held
		s.mu.Unlock()
		select {
		case <-idle:
		case <-time.After(spoolPatience):
		}
		if s.mu.Lock(); s.held == before && s.err == nil {
			s.err = errStuck
		}
	}
	if s.err == nil && s.missed > 0 {
		return fmt.Errorf("its reader fell behind, and missed %s", dissect.Count(s.missed, record))
	}
	return s.err
}
