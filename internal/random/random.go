// Package random gives each stack its own source of randomness: unpredictable
// by default, and repeatable when a test seeds it.
package random

import (
	cryptorand "crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"sync"
)

// Source is a rand.Source that is safe for concurrent use.
type Source struct {
	mu     sync.Mutex
	stream *rand.ChaCha8
}

// New returns a source. A seed of zero stands for the system's randomness;
// otherwise each purpose gets its own stream from the seed.
func New(seed uint64, purpose string) *Source {
	key := sha256.Sum256(binary.BigEndian.AppendUint64([]byte(purpose), seed))
	if seed == 0 {
		_, _ = cryptorand.Read(key[:]) // documented never to fail
	}
	return &Source{stream: rand.NewChaCha8(key)}
}

// Uint64 implements rand.Source.
func (s *Source) Uint64() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stream.Uint64()
}

// Read fills b. It never fails.
func (s *Source) Read(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stream.Read(b)
}

// Bytes returns n random bytes.
func (s *Source) Bytes(n int) []byte {
	b := make([]byte, n)
	_, _ = s.Read(b)
	return b
}
