package servercmd

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/dhcpv6"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

// This file has what a server of a group says while it does not serve.

// doubtTime is longer than a claim lasts that nobody renews.
const doubtTime = 5 * time.Second

// standbyState lets a member say each thing once.
type standbyState struct {
	holder string    // as last seen
	since  time.Time // when that changed
	detail string    // of the last report of standing by

	failing bool // and that has been reported
	// doubt is how long another must keep the claim to show that the store works. It is
	// zero unless a takeover has failed here, as theirs then may.
	doubt     time.Duration
	rehearsed bool
}

func (s *standbyState) noteHolder(holder string) {
	if holder != s.holder {
		s.holder, s.since = holder, time.Now()
	}
}

// standBy is for while somebody has the claim.
func (m *member) standBy() {
	heldFor := time.Since(m.since)
	if heldFor < m.doubt {
		return
	}
	m.reportRecovery()
	lastRun := m.holder == m.name && heldFor < 2*doubtTime
	detail := fmt.Sprintf("%s serves the %v", m.holder, m.db)
	if lastRun {
		detail = "waiting for the claim of this server's last run to end"
	}
	if detail == m.detail {
		return
	}
	m.detail = detail
	if !lastRun {
		m.dropRoutes()
		m.warnOfNamesake()
		m.rehearse()
	}
	m.standby.Store(&health{standingBy, detail})
	cli.NotifyReady()
	m.out.Note("server", "standby", "standing by: %s", detail)
}

func (m *member) warnOfNamesake() {
	if m.holder == m.name {
		m.complain("warning", errors.New("the server that serves has the same host name and --state-dir as this one, "+
			"so their pools cannot be told apart; change either on one of them"))
	}
}

// rehearse tries the ports that only a term opens, so that a mistake shows before the
// day of a takeover. It only warns, since the server that serves may be on this machine.
func (m *member) rehearse() {
	if m.rehearsed {
		return
	}
	m.rehearsed = true
	for _, link := range m.started.Server.Links {
		if err := tryPort(link.ListenUDP(dhcpv6.ServerPort)); err != nil {
			m.complain("warning", fmt.Errorf("as things are, a takeover would fail on %s: %w", link.Name(), err))
		}
	}
	for _, at := range m.started.Names.Serve {
		if err := m.tryNamePort(at); err != nil {
			m.complain("warning", fmt.Errorf("as things are, this server would not answer for names after a takeover: %w; "+
				"give an address of its own whose port is free", err))
		}
	}
}

func (m *member) tryNamePort(at netip.AddrPort) error {
	if host := m.links.HostWith(at.Addr()); host != nil {
		return nil // The ports of a TAP are all ours.
	}
	return tryPort(net.ListenPacket("udp", at.String()))
}

func tryPort(conn net.PacketConn, err error) error {
	if err != nil {
		return err
	}
	return conn.Close()
}

// reportFailure speaks once for each outage.
func (m *member) reportFailure(err error) {
	m.standby.Store(&health{failing, err.Error()})
	m.noteHolder("")
	if !m.failing {
		m.failing, m.detail = true, ""
		cli.NotifyReady() // A restart would not help.
		m.complain(server.StoreFailed.String(), fmt.Errorf("%w; this server cannot serve until that ends, and keeps trying", err))
	}
}

func (m *member) reportRecovery() {
	if m.failing {
		m.failing, m.doubt = false, 0
		m.out.Note("server", server.StoreRecovered.String(), "the lease store works again")
	}
}
