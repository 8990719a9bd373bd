package tcp

import (
	"crypto/sha256"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// pattern repeats a block whose length is a prime, so that no misplaced segment
// can match. That is much cheaper than a gigabyte of random bytes.
type pattern struct {
	block []byte
	at    int
}

func (p *pattern) Read(b []byte) (int, error) {
	n := copy(b, p.block[p.at:])
	p.at = (p.at + n) % len(p.block)
	return n, nil
}

// transfer sends size bytes and then FIN, and compares the hashes at both ends.
func transfer(t *testing.T, from, to net.Conn, size int64) {
	deadline := time.Now().Add(5 * time.Minute)
	require.NoError(t, from.SetDeadline(deadline))
	require.NoError(t, to.SetDeadline(deadline))
	source := &pattern{block: make([]byte, 1_000_003)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(source.block)

	sent, received, done := sha256.New(), sha256.New(), make(chan struct{})
	go func() {
		defer close(done)
		_, err := io.CopyBuffer(io.MultiWriter(sent, from), io.LimitReader(source, size), make([]byte, 200_000))
		assert.NoError(t, err)
		assert.NoError(t, from.(interface{ CloseWrite() error }).CloseWrite())
	}()
	n, err := io.Copy(received, to)
	require.NoError(t, err)
	<-done
	require.Equal(t, size, n)
	require.Equal(t, sent.Sum(nil), received.Sum(nil))
}

func accept(t *testing.T, l net.Listener) net.Conn {
	c, err := l.Accept()
	require.NoError(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}
