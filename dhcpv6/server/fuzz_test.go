package server

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/dhcpv6"
)

var fuzzStart = time.Unix(1e9, 0)

func fuzzConfig() Config {
	c := smallPool(3)
	c.DUID, c.RapidCommit, c.DNSUpdates, c.HonorNoDNS = duidOf(0), true, true, true
	c.Lifetimes.Valid, c.Options = time.Minute, dhcpv6.Options{dhcpv6.DNSServers{addr("2001:db8::53")}}
	n := &c.Networks[0]
	n.Temporary, n.Routerless, n.Domain = true, true, "lan"
	n.Delegations = []Delegation{{Prefix: prefix("2001:db8:100::/55"), Bits: 56}}
	n.Deny = []Match{{UserClass: "x*"}, {RemoteID: "y"}}
	n.Hosts = []Host{{DUID: duidOf(2), Reservation: Reservation{Addr: addr("2001:db8::2"), Name: "two"}}}
	c.Networks = append(c.Networks, Network{
		InterfaceIDs: []string{"v"}, Subnets: []Subnet{{Prefix: prefix("fd00::/64")}}, Keys: []dhcpv6.DelayedKey{{ID: 1, Secret: []byte("k")}},
	})
	return c
}

func fuzzMessages() (all [][]byte) {
	opts := dhcpv6.Options{
		naming(na, prefix("2001:db8::100/128")), naming(pd, prefix("2001:db8:100::/56")), dhcpv6.IA{Type: dhcpv6.IATA},
		dhcpv6.ReconfigureAccept{}, dhcpv6.FQDN{Name: "pc"}, dhcpv6.OptionRequest{23, 39, 251},
	}
	for _, kind := range []dhcpv6.MessageType{dhcpv6.Request, dhcpv6.Solicit, dhcpv6.Renew, dhcpv6.Rebind, dhcpv6.Confirm, dhcpv6.Decline, dhcpv6.Release} {
		all = append(all, encode(message(kind, duidOf(1), duidOf(0), opts...)))
	}
	relayed := func(id string, inner []byte) []byte {
		return encode(dhcpv6.RelayMessage{Type: dhcpv6.RelayForward, PeerAddr: addr("fe80::9"), Options: dhcpv6.Options{dhcpv6.InterfaceID(id), dhcpv6.Relayed(inner)}})
	}
	return append(all, relayed("w", all[0]), relayed("v", encode(message(dhcpv6.Solicit, duidOf(3), "", na, dhcpv6.RequestDelayedAuth()))),
		encode(message(dhcpv6.InformationRequest, duidOf(2), "", opts[3:]...)))
}

// FuzzMachine feeds the server a conversation. Whatever it hears, its answers
// must be readable, and a restart must find the same leases.
func FuzzMachine(f *testing.F) {
	separator := []byte("\xffnext\xff")
	for _, m := range fuzzMessages() {
		f.Add(slices.Concat(fuzzMessages()[0], separator, m), uint8(1))
	}
	f.Add(bytes.Join(fuzzMessages(), separator), uint8(40))
	f.Fuzz(func(t *testing.T, conversation []byte, seconds uint8) {
		now := fuzzStart
		m := newBare(t, fuzzConfig(), new(MemoryStore), now)
		for _, data := range bytes.SplitN(conversation, separator, 16) {
			m.receive(data, now)
			m.startReconfigure(now, dhcpv6.Renew, nil)
			for _, p := range m.flush(t) {
				_, inner, err := dhcpv6.Unwrap(p.data)
				require.NoError(t, err)
				answer, err := dhcpv6.Parse(inner)
				require.NoError(t, err)
				require.Equal(t, m.duid, answer.Options.ServerID())
			}
			now = now.Add(time.Duration(seconds) * time.Second)
		}
		m.checkTable(t)
	})
}

// FuzzRecords makes a store of any three records. It must be refused with a
// reason, or else serve, and run down to nothing that is due.
func FuzzRecords(f *testing.F) {
	store := new(MemoryStore)
	m := newBare(f, fuzzConfig(), store, fuzzStart)
	m.receive(fuzzMessages()[7], fuzzStart)
	m.flush(f)
	for key := uint64(1); key < m.lastStoreKey; key++ {
		f.Add([]byte(store.records[0]), []byte(store.records[key]), []byte(store.records[key+1]))
	}
	f.Fuzz(func(t *testing.T, identity, first, second []byte) {
		store := new(MemoryStore)
		require.NoError(t, store.Commit([]Record{{0, identity}, {1, first}, {2, second}}))
		if _, err := load(store); err != nil {
			require.True(t, errors.Is(err, ErrStoreDamaged) || errors.Is(err, ErrStoreNewer), err)
			return
		}
		m := newBare(t, fuzzConfig(), store, fuzzStart)
		m.startReconfigure(fuzzStart, dhcpv6.Renew, nil)
		for _, data := range fuzzMessages() {
			m.receive(data, fuzzStart)
		}
		later := fuzzStart.Add(time.Hour)
		m.advance(later)
		require.True(t, m.deadline().IsZero() || m.deadline().After(later), "the timer would spin")
		m.flush(t)
		m.checkTable(t)
	})
}
