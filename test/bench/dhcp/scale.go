package main

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
	"github.com/sixstack/sixstack/dhcpv6/server/boltstore"
	"github.com/sixstack/sixstack/internal/testkit/linktest"
	"github.com/sixstack/sixstack/internal/testkit/netlab"
)

func (b *bench) atScale() {
	small, _, _ := b.withLeases(100_000)
	large, restart, memory := b.withLeases(1_000_000)
	b.goal(large >= goalAtScale*small, "%.0f exchanges/s with 1,000,000 leases, %.0f with 100,000: %.2f times", large, small, large/small)
	b.goal(memory < goalMemory, "at most %.0f MB resident", memory/1e6)
	b.goal(restart < goalRestart, "a restart in at most %.1f s", restart.Seconds())
}

// withLeases returns the best rate, and the worst start and peak memory, of
// servers that begin with a number of leases.
func (b *bench) withLeases(count int) (rate float64, restart time.Duration, memory float64) {
	filled := filepath.Join(b.dir, fmt.Sprint(count))
	b.check(os.Mkdir(filled, 0o700))
	b.fill(filepath.Join(filled, "leases.db"), count)
	debug.FreeOSMemory()
	b.afterRun = func(p *netlab.Process) { memory = max(memory, b.peakMemory(p)) }
	defer func() { b.afterRun = nil }()
	rate = b.best(fmt.Sprintf("sixstack, starting with %d leases", count), func(dir string) *netlab.Process {
		b.check(os.CopyFS(dir, os.DirFS(filled)))
		b.server.Run("sync", filepath.Join(dir, "leases.db"))
		began := time.Now()
		p := b.startOurs(dir)
		restart = max(restart, time.Since(began))
		p.WaitFor(fmt.Sprintf(` %d leases`, count), netlab.Patience)
		return p
	}).rate
	return rate, restart, memory
}

// fill has a server in this process grant the leases, which is quicker than
// perfdhcp and leaves the same file.
func (b *bench) fill(path string, count int) {
	store, err := boltstore.Open(path)
	b.check(err)
	defer store.Close()
	var network linktest.Network
	srv, err := server.New(server.Config{
		Store: store, RapidCommit: true, Links: []common.Link{network.Attach("eth0")},
		Networks: []server.Network{{Link: "eth0", Subnets: []server.Subnet{{Prefix: netip.MustParsePrefix(subnet)}}}},
	})
	b.check(err)
	defer srv.Close()
	conn, err := network.Attach("client").ListenUDP(dhcpv6.ClientPort)
	b.check(err)
	defer conn.Close()
	b.check(conn.SetReadDeadline(time.Now().Add(5 * time.Minute)))

	const window = 2000
	to := &net.UDPAddr{IP: dhcpv6.AllRelaysAndServers().AsSlice(), Port: dhcpv6.ServerPort}
	buffer := make([]byte, 1500)
	for i := range count + window {
		if i >= window {
			_, _, err = conn.ReadFrom(buffer)
			b.check(err)
		}
		if i < count {
			duid := dhcpv6.NewDUIDLLT(binary.BigEndian.AppendUint32([]byte{2, 0}, uint32(i)), time.Now())
			solicit, err := dhcpv6.Message{Type: dhcpv6.Solicit, Options: dhcpv6.Options{
				dhcpv6.ClientID(duid), dhcpv6.RapidCommit{}, dhcpv6.IA{ID: 1},
			}}.Append(buffer[:0])
			b.check(err)
			_, err = conn.WriteTo(solicit, to)
			b.check(err)
		}
	}
}
