package client

import (
	"slices"
	"time"

	"github.com/sixstack/sixstack/dhcpv6"
)

// receive validates a packet (RFC 9915 §16) and gives it to the state that is
// waiting for it. A packet that fails changes nothing but a counter.
func (m *machine) receive(packet []byte, multicast bool) {
	m.out.counters.Received++
	if why := m.dispatch(packet, multicast); why != "" {
		m.drop(why)
	}
}

func (m *machine) dispatch(packet []byte, multicast bool) DropReason {
	if len(packet) > maxPacket {
		return DropTruncated
	}
	whole := withoutStrayBytes(packet)
	msg, err := dhcpv6.Parse(whole)
	switch {
	case len(packet) > 0 && dhcpv6.MessageType(packet[0]).IsRelay():
		return DropWrongType
	case err != nil:
		return DropMalformed
	case msg.Type != dhcpv6.Advertise && msg.Type != dhcpv6.Reply && msg.Type != dhcpv6.Reconfigure:
		return DropWrongType
	case multicast:
		return DropMulticast
	case msg.Options.ServerID() == "":
		return DropServerID
	case msg.Type == dhcpv6.Reconfigure:
		return m.receiveReconfigure(msg, packet)
	}
	i := slices.IndexFunc(m.sessions, func(s *session) bool { return s.awaits(msg.ID) })
	if i < 0 {
		return DropTransaction
	}
	why := m.sessions[i].receive(msg, packet)
	if why == "" && len(whole) < len(packet) {
		m.drop(DropStrayBytes)
	}
	return why
}

// awaits reports whether the session has sent a message with this ID, and has no answer yet.
func (s *session) awaits(id dhcpv6.TransactionID) bool {
	for x := s.exchange; x != nil; x = x.fallback {
		if x.transmissions > 0 && x.id == id {
			return true
		}
	}
	return false
}

func (s *session) receive(msg dhcpv6.Message, packet []byte) DropReason {
	m := s.m
	x := s.exchange
	if !s.expects(msg) {
		return DropWrongType
	}
	if !m.echoesClientID(msg, x.msgType) {
		return DropClientID
	}
	server := s.Server
	if from := msg.Options.ServerID(); from != server.DUID {
		if x.namesServer {
			return DropServerID
		}
		server = Server{DUID: from}
	}
	if why := s.authenticate(&server, msg, packet); why != "" {
		return why
	}
	if server.DUID == s.Server.DUID && len(m.config.AuthKeys) > 0 {
		s.Server.Replay = server.Replay
	}
	a := s.readAnswer(msg, server)
	if x.msgType != dhcpv6.Solicit { // That state weighs what several servers say.
		m.solMaxRT = a.maxRT(dhcpv6.CodeSolMaxRT, m.solMaxRT)
		m.infMaxRT = a.maxRT(dhcpv6.CodeInfMaxRT, m.infMaxRT)
	}
	result := a.status.Result
	failed := result == dhcpv6.UnspecFail || result == dhcpv6.UseMulticast
	stateTakesAnyStatus := x.msgType == dhcpv6.Solicit || s.isDecliningOrReleasing()
	switch {
	case result == dhcpv6.UseMulticast && x.unicast: // RFC 8415 §18.2.10.
		s.Server.ignoresUnicast = true
		x.nextSend = m.now
	case failed && !stateTakesAnyStatus:
		s.dropAndReport(a, DropStatus) // RFC 9915 §18.2.10: keep to the retransmission schedule.
	default:
		x.handle(s, a)
	}
	return ""
}

// echoesClientID reports whether an answer has the Client Identifier of the
// message that we sent, or like it has none (RFC 9915 §16.10).
func (m *machine) echoesClientID(msg dhcpv6.Message, sent dhcpv6.MessageType) bool {
	if m.sendsClientID(sent) {
		return msg.Options.ClientID() == m.duid
	}
	return !msg.Options.Has(dhcpv6.CodeClientID)
}

func (s *session) expects(msg dhcpv6.Message) bool {
	if s.exchange.msgType != dhcpv6.Solicit {
		return msg.Type == dhcpv6.Reply
	}
	rapidCommit := s.m.config.RapidCommit && msg.Options.Has(dhcpv6.CodeRapidCommit)
	return msg.Type == dhcpv6.Advertise || rapidCommit
}

// dropAndReport drops an answer that gives us nothing. The exchange goes on.
func (s *session) dropAndReport(a *answer, why DropReason) {
	s.m.drop(why)
	s.reportOnce(a.refusal())
}

// maxRT reads SOL_MAX_RT or INF_MAX_RT, if it is in the range of RFC 9915 §21.24.
func (a *answer) maxRT(code dhcpv6.Code, otherwise time.Duration) time.Duration {
	var seconds dhcpv6.SolMaxRT // The two have one format.
	data, _ := a.Options.Data(code)
	if seconds.Decode(data) != nil || seconds < 60 || seconds > 86400 {
		return otherwise
	}
	return dhcpv6.Seconds(seconds).Duration()
}

// receiveReconfigure acts on a server's request to be asked again (RFC 9915 §18.2.11).
func (m *machine) receiveReconfigure(msg dhcpv6.Message, packet []byte) DropReason {
	if msg.Options.ClientID() != m.duid {
		return DropClientID
	}
	from := msg.Options.ServerID()
	i := slices.IndexFunc(m.sessions, func(s *session) bool { return s.Server.DUID == from })
	if i < 0 {
		return DropServerID
	}
	s := m.sessions[i]
	next := s.reconfiguredState(msg)
	if next == nil || !m.config.acceptsReconfigure() {
		return DropBadReconfigure
	}
	if why := m.authenticateReconfigure(&s.Server, packet); why != "" {
		return why
	}
	m.out.changed = true // The replay value must survive a restart.
	if !s.interruptible() {
		return DropBusy
	}
	s.enter(next, reason{"the server sent Reconfigure", "§18.2.11"})
	return ""
}

func (s *session) reconfiguredState(msg dhcpv6.Message) state {
	asked, _ := dhcpv6.Get[dhcpv6.ReconfigureMessage](msg.Options)
	msgType := dhcpv6.MessageType(asked)
	extends := msgType == dhcpv6.Renew || msgType == dhcpv6.Rebind
	switch {
	case msgType == dhcpv6.InformationRequest:
		return &informing{reconfigured: true}
	case extends && slices.ContainsFunc(s.IAs, IA.renewable):
		return &extending{msgType: msgType, reconfigured: true}
	}
	return nil
}

// interruptible reports whether a Reconfigure may start an exchange now. One
// may cut short a long wait between retransmissions, but not another's work.
func (s *session) interruptible() bool {
	switch state := s.state.(type) {
	case bound, informed:
		return true
	case *extending:
		return !state.reconfigured && !s.leasesInDoubt()
	case *informing:
		return !state.reconfigured
	}
	return false
}
