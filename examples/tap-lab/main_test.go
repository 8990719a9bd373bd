package main

import (
	"context"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// screen interrupts the lab once it invites the user in.
type screen struct {
	mu        sync.Mutex
	text      strings.Builder
	interrupt func()
}

func (s *screen) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if strings.Contains(string(b), "nsenter") {
		s.interrupt()
	}
	return s.text.Write(b)
}

func TestLab(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	out := &screen{interrupt: interrupt}
	run(ctx, t, out, true)
	for _, line := range []string{
		`slaac address 2001:db8:1:\S+ is preferred`, `dhcp address 2001:db8:1::1\w\w is preferred`,
		`DNS servers \[2001:db8:1::53\]`, `(?s)64 bytes from .*64 bytes from `, `address \S+ released`, `has the lease back`,
	} {
		require.Regexp(t, line, out.text.String())
	}
}
