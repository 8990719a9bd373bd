package server

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"unique"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/client"
)

// foreign is a lease of another server's, with an hour to run.
func foreign(text string, client int) Lease {
	l := Lease{Prefix: prefix(text), Client: duidOf(client), IAID: 1}
	if !l.Prefix.IsSingleIP() {
		l.Type = dhcpv6.IAPD
	}
	l.ValidUntil = time.Now().Add(time.Hour).Truncate(time.Second)
	return l
}

func withPrefixes() Config {
	c := oneLink()
	c.Networks[0].Delegations = []Delegation{{Prefix: prefix("2001:db8:100::/40"), Bits: 56}}
	return c
}

// manager changes a lab's leases, through its server or while that is stopped.
type manager struct {
	*lab
	stopped bool
}

func runningAndStopped(t *testing.T, config Config, body func(*testing.T, manager)) {
	for name, stopped := range map[string]bool{"running": false, "stopped": true} {
		t.Run(name, func(t *testing.T) {
			run(t, config, func(t *testing.T, l *lab) { body(t, manager{l, stopped}) })
		})
	}
}

func (m manager) take(in Import) (ImportResult, error) {
	if !m.stopped {
		return m.Import(in)
	}
	m.Close()
	defer m.start()
	return ImportLeases(m.config.Store, in)
}

func (m manager) remove(lease netip.Prefix) (Lease, error) {
	if !m.stopped {
		return m.Delete(lease)
	}
	m.Close()
	defer m.start()
	return DeleteLease(m.config.Store, lease)
}

func backupOf(t *testing.T, s *Server) (records []Record) {
	require.NoError(t, s.Backup(func(r Record) error {
		records = append(records, Record{r.Key, slices.Clone(r.Value)})
		return nil
	}))
	return records
}

func TestDeleteEndsALeaseOrAQuarantine(t *testing.T) {
	runningAndStopped(t, withPrefixes(), func(t *testing.T, m manager) {
		p, other := m.peer(), m.peer()
		address, delegated, declined := p.get(na), p.get(pd), other.get(na)
		other.ask(dhcpv6.Decline, naming(na, declined))
		m.happened()

		_, err := m.remove(netip.PrefixFrom(delegated.Addr().Next(), addrBits))
		require.ErrorContains(t, err, "only overlaps "+delegated.String())
		for _, lease := range []netip.Prefix{address, netip.PrefixFrom(delegated.Addr(), addrBits), declined} {
			was, err := m.remove(lease)
			require.NoError(t, err)
			require.Equal(t, lease.Addr(), was.Prefix.Addr())
			_, err = m.remove(lease)
			require.ErrorIs(t, err, ErrNoLease)
		}
		if !m.stopped {
			require.Equal(t, []EventKind{Withdrawn, Withdrawn}, m.happened())
		}
		m.restart()
		require.Empty(t, m.leases())
		require.NotEqual(t, address, m.peer().get(naming(na, address)), "its client may still be using it")
		require.Equal(t, declined, m.peer().get(naming(na, declined)))
		require.Equal(t, dhcpv6.NoBinding, iaStatus(p.ask(dhcpv6.Renew, naming(na, address))))
		require.Equal(t, address, p.get(na))
	})
}

func TestImportedLeasesAreRenewedUnderTheOldDUID(t *testing.T) {
	runningAndStopped(t, withPrefixes(), func(t *testing.T, m manager) {
		p := m.peer()
		gone := foreign("2001:db8::6/128", 2)
		gone.ValidUntil = time.Now().Add(-time.Second)
		in := Import{Leases: []Lease{foreign("2001:db8::5/128", 1), foreign("2001:db8:100:100::/56", 1), gone}, DUID: duidOf(77)}
		old := m.DUID()
		result, err := m.take(in)
		require.NoError(t, err)
		require.Equal(t, ImportResult{Added: 2, Ended: 1, DUID: duidOf(77), OldDUID: old}, result)
		require.Len(t, m.happened(), 2)
		for i, l := range m.leases() {
			require.Equal(t, "eth0", l.Network)
			require.True(t, l.ValidUntil.Equal(in.Leases[i].ValidUntil))
		}
		result, err = m.take(in)
		require.NoError(t, err)
		require.Equal(t, 2, result.Unchanged)
		in.Leases[0].ValidUntil = time.Time{}
		result, err = m.take(in)
		require.NoError(t, err)
		require.Equal(t, 1, result.Extended)

		m.restart()
		require.Equal(t, duidOf(77), m.DUID())
		require.Zero(t, m.leases()[0].ValidUntil)
		answer := p.ask(dhcpv6.Renew, naming(na, in.Leases[0].Prefix), naming(pd, in.Leases[1].Prefix))
		require.Equal(t, []netip.Prefix{in.Leases[0].Prefix, in.Leases[1].Prefix}, granted(answer))
	})
}

func TestImportNamesEveryFaultAndChangesNothing(t *testing.T) {
	runningAndStopped(t, withPrefixes(), func(t *testing.T, m manager) {
		held := m.peer().get(pd)
		before, duid := m.leases(), m.DUID()
		endless, nameless := foreign("2001:db8::8/128", 5), foreign("2001:db8::9/128", 6)
		endless.ValidUntil, nameless.Client = time.Unix(1<<41, 0), ""
		_, err := m.take(Import{DUID: duidOf(77), Leases: []Lease{
			foreign("2001:db8::5/128", 2), foreign("2001:db8::5/128", 3), foreign(held.Addr().String()+"/60", 4),
			endless, nameless, foreign("fe80::1/128", 7), foreign("2001:db8:200::1/56", 8),
		}})
		refusal, ok := errors.AsType[*ImportError](err)
		require.True(t, ok, err)
		problems := []string{"imported too", "conflicts with " + held.String(), "later than", "no DUID", "not a global", "bits set"}
		require.Len(t, refusal.Faults, len(problems))
		for i, problem := range problems {
			require.Equal(t, i+1, refusal.Faults[i].Index)
			require.Contains(t, refusal.Faults[i].Problem, problem)
		}
		_, err = m.take(Import{DUID: duidOf(77), Leases: []Lease{foreign("2001:db8::5/128", 2)}, CheckOnly: true})
		require.NoError(t, err)
		m.restart()
		require.Equal(t, before, m.leases())
		require.Equal(t, duid, m.DUID())
	})
}

func TestImportKeepsToTheLimits(t *testing.T) {
	config := oneLink()
	config.MaxLeases, config.DUID = 600, duidOf(70)
	run(t, config, func(t *testing.T, l *lab) {
		var ofOne, ofMany []Lease
		for i, a := 0, addr("2001:db8::100"); i < 700; i, a = i+1, a.Next() {
			ofOne, ofMany = append(ofOne, foreign(a.String()+"/128", 1)), append(ofMany, foreign(a.String()+"/128", i))
		}
		_, err := l.Import(Import{Leases: ofOne})
		refusal, ok := errors.AsType[*ImportError](err)
		require.True(t, ok, err)
		require.Len(t, refusal.Faults, maxImportFaults)
		require.Equal(t, 700-maxRecordsPerClient, refusal.Count)
		_, err = l.Import(Import{Leases: ofMany})
		require.ErrorContains(t, err, "at most 600")
		_, err = l.Import(Import{DUID: duidOf(71)})
		require.ErrorContains(t, err, "configuration sets its DUID")
		require.Empty(t, l.leases())
	})
}

func TestImportedNamesAreJudgedAsAClientsAre(t *testing.T) {
	const s, n = dhcpv6.FQDNServerUpdates, dhcpv6.FQDNNoServerUpdates
	config := oneLink()
	config.DNSUpdates, config.Networks[0].Domain = true, "lan"
	config.Networks[0].Hosts = []Host{{DUID: duidOf(8), Reservation: Reservation{Name: "nas"}}}
	asked := []dhcpv6.FQDN{
		{Flags: s, Name: "PC.bank.example."}, {Flags: s, Name: "pc"}, {Name: "ptr"}, {Flags: n, Name: "quiet"},
		{Flags: s, Name: "wpad"}, {Flags: s, Name: "a\x1b[2Jb"}, {Flags: s, Name: "-rf"}, {Flags: s, Name: "nas"}, {Flags: s, Name: "nas"},
	}
	want := []dhcpv6.FQDN{
		{Flags: s, Name: "pc.lan"}, {}, {Name: "ptr.lan"}, {Flags: n, Name: "quiet.lan"}, {}, {}, {}, {}, {Flags: s, Name: "nas.lan"},
	}
	runningAndStopped(t, config, func(t *testing.T, m manager) {
		var in Import
		for i, a := 0, addr("2001:db8::100"); i < len(asked); i, a = i+1, a.Next() {
			l := foreign(a.String()+"/128", i)
			l.Name, l.NameFlags = asked[i].Name, asked[i].Flags
			in.Leases = append(in.Leases, l)
		}
		_, err := m.take(in)
		require.NoError(t, err)
		var got []dhcpv6.FQDN
		for l := range m.Leases() {
			got = append(got, dhcpv6.FQDN{Flags: l.NameFlags, Name: l.Name})
		}
		require.Equal(t, want, got)
	})
}

func TestImportedLeaseWaitsForItsNetwork(t *testing.T) {
	config := oneLink()
	config.DNSUpdates = true
	run(t, config, func(t *testing.T, l *lab) {
		lease := foreign("fd00::5/128", 1)
		lease.Name, lease.NameFlags = "pc", dhcpv6.FQDNServerUpdates
		result, err := l.Import(Import{Leases: []Lease{lease}})
		require.NoError(t, err)
		require.Equal(t, 1, result.OutsidePools)
		require.Empty(t, l.leases()[0].Network)
		require.NotZero(t, l.leases()[0].NameFlags&dhcpv6.FQDNNoServerUpdates)
		l.reload(Config{Networks: []Network{{Name: "far", Subnets: []Subnet{{Prefix: prefix("fd00::/64")}}}}})
		require.Equal(t, "far", l.leases()[0].Network)
		require.Equal(t, dhcpv6.FQDNServerUpdates, l.leases()[0].NameFlags)
	})
}

func TestBackupMovesASiteWithItsReconfigureKeys(t *testing.T) {
	for _, running := range []bool{false, true} {
		run(t, withPrefixes(), func(t *testing.T, l *lab) {
			h := l.host(common.Stateful, client.Config{Prefixes: 1})
			left := l.peer()
			released := left.get(naming(na, prefix("2001:db8::77/128")))
			left.ask(dhcpv6.Release, naming(na, released))
			before, in, duid := l.leases(), Import{Backup: backupOf(t, l.Server)}, l.DUID()

			l.config.Store = new(MemoryStore)
			if running {
				l.restart()
				in.DUID = duid
			}
			result, err := manager{l, !running}.take(in)
			require.NoError(t, err)
			require.Equal(t, 2, result.Added)
			require.Equal(t, duid, l.DUID())
			require.Equal(t, before, l.leases())
			require.Equal(t, released, left.get(na))

			l.reload(Config{Networks: []Network{{Link: "eth0", Subnets: []Subnet{{Prefix: prefix("fd00::/64")}}}}})
			_, err = l.Reconfigure(dhcpv6.Renew, nil)
			require.NoError(t, err)
			time.Sleep(time.Minute)
			require.True(t, h.has().Addresses[0].Addr.IsPrivate())
		})
	}
}

// heldStore commits only when it is let.
type heldStore struct {
	MemoryStore
	holding atomic.Bool
	outcome chan error
}

func (s *heldStore) Commit(changes []Record) error {
	if s.holding.Load() {
		if err := <-s.outcome; err != nil {
			return err
		}
	}
	return s.MemoryStore.Commit(changes)
}

func TestAChangeReturnsOnlyAfterItsCommit(t *testing.T) {
	store, config := new(heldStore), oneLink()
	config.Store = store
	run(t, config, func(t *testing.T, l *lab) {
		first, second := l.peer().get(na), l.peer().get(na)
		store.outcome = make(chan error)
		store.holding.Store(true)
		returned := make(chan error, 1)
		go func() {
			_, err := l.Delete(first)
			returned <- err
		}()
		synctest.Wait()
		require.Empty(t, returned)
		store.holding.Store(false)
		store.outcome <- errors.New("the disk is full")
		require.ErrorContains(t, <-returned, "made but not stored")
		_, err := l.Delete(second)
		require.ErrorContains(t, err, "nothing was changed")

		time.Sleep(2 * retryInterval)
		l.restart()
		require.Len(t, l.leases(), 1)
		l.Close()
		_, err = l.Delete(second)
		require.ErrorIs(t, err, net.ErrClosed)
	})
}

// A machine without a clock of its own learns the date after the server has started.
func TestBackupKeepsLeasesThroughAStepThatNoMessageShowed(t *testing.T) {
	s, err := New(Config{})
	require.NoError(t, err)
	defer s.Close()
	s.mu.Lock()
	clock := &s.machine.table.clock
	clock.anchor = stepped(t, clock.anchor, -day)
	clock.at -= instant(day / time.Second)
	clock.latest = clock.at
	r := recordOf(foreign("2001:db8::5/128", 1))
	r.storeKey, r.preferred, r.until = 1, 0, clock.after(time.Now(), 3600)
	require.NoError(t, s.store.Commit([]Record{s.machine.identityRecord(), {1, r.encode(clock.latest)}}))
	s.mu.Unlock()

	result, err := ImportLeases(new(MemoryStore), Import{Backup: backupOf(t, s)})
	require.NoError(t, err)
	require.Equal(t, 1, result.Added)
}

// The client never heard of the revocation if another server has renewed its lease.
func TestImportExtendsARevokedLease(t *testing.T) {
	runningAndStopped(t, smallPool(1), func(t *testing.T, m manager) {
		lease := foreign("2001:db8::100/128", 9)
		lease.State = Revoked
		_, err := m.take(Import{Leases: []Lease{lease}})
		require.NoError(t, err)
		lease.State, lease.ValidUntil = Active, lease.ValidUntil.Add(day)
		_, err = m.take(Import{Leases: []Lease{lease}})
		require.NoError(t, err)
		time.Sleep(2 * time.Hour)
		require.Empty(t, granted(m.peer().ask(dhcpv6.Request, na)))
	})
}

func TestTextInABackupIsNotTrusted(t *testing.T) {
	const escape = "a\x1b[2Jb"
	run(t, oneLink(), func(t *testing.T, l *lab) {
		r := recordOf(foreign("2001:db8:100::/56", 1))
		r.network, r.details = unique.Make(escape), &details{name: escape, route: &route{link: escape}}
		_, err := l.Import(Import{Backup: append(backupOf(t, l.Server), Record{1, r.encode(0)})})
		require.NoError(t, err)
		got := l.leases()[0]
		require.Empty(t, got.Name+got.Network+got.Link)
	})
}

func TestFailedCommitSaysWhatBecomesOfTheChange(t *testing.T) {
	store, config := &heldStore{outcome: make(chan error, 1)}, oneLink()
	config.Store = store
	run(t, config, func(t *testing.T, l *lab) {
		in := Import{Leases: []Lease{foreign("2001:db8::5/128", 1)}}
		store.holding.Store(true)
		store.outcome <- ErrClaimLost
		_, err := l.Import(in)
		store.holding.Store(false)
		require.ErrorContains(t, err, "stored whole or not at all")
		require.NotContains(t, err.Error(), "is made", "this server will never try again")

		l.Close()
		store.holding.Store(true)
		store.outcome <- ErrStoreUnavailable
		_, err = ImportLeases(store, in)
		require.ErrorContains(t, err, "stored whole or not at all")
	})
}

func TestImportTakesNothingThatAnotherServerLeases(t *testing.T) {
	runningAndStopped(t, withPrefixes(), func(t *testing.T, m manager) {
		pool := Range{addr("2001:db8::6"), addr("2001:db8::7")}
		_, err := m.take(Import{
			Foreign: map[string][]Range{"west": {pool, pool, {addr("2001:db8:100:7::"), addr("2001:db8:100:7::9")}}},
			Leases: []Lease{
				foreign("2001:db8::5/128", 1), foreign("2001:db8::8/128", 2),
				foreign("2001:db8::6/128", 3), foreign("2001:db8::7/128", 4), foreign("2001:db8:100::/56", 5),
			},
		})
		refusal, ok := errors.AsType[*ImportError](err)
		require.True(t, ok, err)
		require.Len(t, refusal.Faults, 3)
		require.Equal(t, 2, refusal.Faults[0].Index)
		require.Empty(t, m.leases())
	})
}
