package trace

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sixstack/sixstack/trace/internal/dissect"
)

// The verdicts on a capture.
const (
	verdictFault      = "fault"
	verdictHealthy    = "healthy"
	verdictIncomplete = "incomplete" // no fault in the part that could be read
	verdictUnreadable = "unreadable"
	verdictNoIPv6     = "no-ipv6"
)

const cutBySnapLength = "cut by the snap length"

// tally counts packets by kind.
type tally map[string]int

func (t tally) add(kind string) {
	const maxKinds = 24 // the capture chooses some of the names
	if len(t) >= maxKinds && t[kind] == 0 {
		kind = "other"
	}
	t[kind]++
}

func (t tally) total() (n int) {
	for _, count := range t {
		n += count
	}
	return n
}

func (t tally) String() string {
	var kinds []string
	for _, kind := range slices.Sorted(maps.Keys(t)) {
		kinds = append(kinds, fmt.Sprintf("%d %s", t[kind], kind))
	}
	return strings.Join(kinds, ", ")
}

// summary counts the packets of a capture.
type summary struct {
	Packets int `json:"packets"`
	// Skipped are known to hold no IPv6. Unread may hold anything.
	Skipped tally  `json:"skipped"`
	Unread  tally  `json:"unread,omitempty"`
	Verdict string `json:"verdict"`
	Error   string `json:"error,omitzero"`
}

// count takes in what one frame holds.
func (s *summary) count(packets []*dissect.Packet, snapped bool) {
	unread, anyIPv6 := "", false
	for _, p := range packets {
		unread, anyIPv6 = cmp.Or(unread, p.Unread), anyIPv6 || p.Protocol != dissect.Other
	}
	switch endMatters := unread == dissect.CutShort || packets[0].Aggregate; {
	case snapped && endMatters:
		s.Unread.add(cutBySnapLength)
	case unread != "":
		s.Unread.add(unread)
	case !anyIPv6:
		s.Skipped.add(packets[0].Title)
	}
}

func (s *summary) judge(findings int) {
	unread := s.Unread.total()
	switch read := s.Packets - s.Skipped.total() - unread; {
	case findings > 0:
		s.Verdict = verdictFault
	case read == 0 && unread > 0:
		s.Verdict = verdictUnreadable
	case unread > 0 || s.Error != "":
		s.Verdict = verdictIncomplete
	case read == 0:
		s.Verdict = verdictNoIPv6
	default:
		s.Verdict = verdictHealthy
	}
}

// verdict returns what is left to say after the findings, if anything is.
func (s summary) verdict() string {
	var gaps []string
	if n := s.Unread.total(); n > 0 {
		gaps = append(gaps, fmt.Sprintf("%d of %s could not be read", n, dissect.Count(s.Packets, "packet")))
	}
	if s.Error != "" {
		gaps = append(gaps, "reading stopped before the end")
	}
	gap := strings.Join(gaps, ", and ")
	switch {
	case s.Verdict == verdictHealthy:
		return "Diagnosis: no fault is plain from this capture."
	case s.Verdict == verdictNoIPv6:
		return "Diagnosis: none, since the capture holds no IPv6."
	case s.Verdict == verdictUnreadable:
		return "Diagnosis: none, since " + gap + "." + s.cure()
	case s.Verdict == verdictIncomplete:
		return "Diagnosis: incomplete. What was read shows nothing wrong, but " + gap + "." + s.cure()
	case gap != "":
		return "This may not be all, and an answer that seems missing may be there: " + gap + "." + s.cure()
	}
	return ""
}

// cure says how to get a capture that can be read.
func (s summary) cure() (text string) {
	if s.Unread[cutBySnapLength] > 0 {
		text += " Capture whole packets, as with tcpdump -s 0."
	}
	if s.Unread["encrypted 802.11"]+s.Unread["ESP"]+s.Unread["WireGuard"]+s.Unread["MACsec"] > 0 {
		text += " Capture on one of the ends, at the interface that has the packets in the clear."
	}
	return text
}

func (summary) Kind() string { return kindSummary }

func (s summary) String() string {
	text := "Read " + dissect.Count(s.Packets, "packet")
	if n := s.Skipped.total(); n > 0 {
		text += fmt.Sprintf(", and skipped %d without IPv6 (%v)", n, s.Skipped)
	}
	if n := s.Unread.total(); n > 0 {
		text += fmt.Sprintf("; %d could not be read (%v)", n, s.Unread)
	}
	return text + "."
}
