package client

import (
	"bytes"
	"slices"

	"github.com/sixstack/sixstack/dhcpv6"
)

// authKey returns the key that a server has chosen for delayed authentication.
func (m *machine) authKey(server Server) (dhcpv6.DelayedKey, bool) {
	i := slices.IndexFunc(m.config.AuthKeys, func(k dhcpv6.DelayedKey) bool {
		return k.Realm == server.AuthRealm && k.ID == server.AuthKeyID
	})
	if i < 0 || server.DUID == "" {
		return dhcpv6.DelayedKey{}, false
	}
	return m.config.AuthKeys[i], true
}

// encodeAndSign signs the message once a server has chosen a key, and until then asks
// for one to be chosen (RFC 3315 §21.4.4).
func (s *session) encodeAndSign(msg dhcpv6.Message) ([]byte, error) {
	m := s.m
	if key, ok := m.authKey(s.Server); ok {
		// The clock keeps the value growing across restarts.
		m.replay = max(m.replay+1, uint64(m.now.UnixNano()))
		return key.Sign(nil, msg, m.replay)
	}
	if len(m.config.AuthKeys) > 0 {
		msg.Options = append(msg.Options, dhcpv6.RequestDelayedAuth())
	}
	return msg.Append(nil)
}

// authenticate checks an Advertise or a Reply, and notes in server what it learns.
func (s *session) authenticate(server *Server, msg dhcpv6.Message, packet []byte) DropReason {
	auths := slices.Collect(dhcpv6.All[dhcpv6.Authentication](msg.Options))
	switch {
	case len(auths) > 1: // RFC 9915 §20.2.
		return DropAuth
	case len(s.m.config.AuthKeys) > 0:
		return s.authenticateDelayed(server, auths, packet)
	case len(auths) == 0 || msg.Type != dhcpv6.Reply || !s.m.config.acceptsReconfigure():
		return ""
	}
	if key, ok := auths[0].ReconfigureKey(); ok {
		// A new key starts a new count, since nothing old can be replayed under it.
		if !bytes.Equal(key[:], server.ReconfigureKey) {
			server.ReconfigureKey = key[:]
			server.Replay = 0
		}
		server.Replay = max(server.Replay, auths[0].Replay)
	}
	return ""
}

func (s *session) authenticateDelayed(server *Server, auths []dhcpv6.Authentication, packet []byte) DropReason {
	if len(auths) == 0 {
		return DropAuth
	}
	key, ok := s.m.authKey(s.Server)
	if !ok {
		server.AuthRealm, server.AuthKeyID, _ = auths[0].DelayedKeyID()
		key, ok = s.m.authKey(*server)
		if !ok {
			return DropAuth
		}
	}
	server.AuthRealm, server.AuthKeyID = key.Realm, key.ID
	replay, err := key.Verify(packet)
	if err == nil && server.DUID != s.Server.DUID {
		server.Replay = replay // RFC 9915 §20.3: a server's first value is only recorded.
		return ""
	}
	return server.acceptIfAuthentic(replay, err)
}

// authenticateReconfigure checks a Reconfigure (RFC 9915 §20.4.3).
func (m *machine) authenticateReconfigure(server *Server, packet []byte) DropReason {
	if key, ok := m.authKey(*server); ok {
		return server.acceptIfAuthentic(key.Verify(packet))
	}
	if len(server.ReconfigureKey) != len(dhcpv6.ReconfigureKey{}) {
		return DropAuth
	}
	return server.acceptIfAuthentic(dhcpv6.ReconfigureKey(server.ReconfigureKey).Verify(packet))
}

// acceptIfAuthentic takes the result of checking a digest and applies RFC 9915 §20.3.
func (s *Server) acceptIfAuthentic(replay uint64, err error) DropReason {
	switch {
	case err != nil:
		return DropAuth
	case replay <= s.Replay:
		return DropReplay
	}
	s.Replay = replay
	return ""
}
