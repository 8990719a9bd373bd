package dad

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/sixstack/sixstack/internal/testkit/exercise"
)

const (
	retransTimer = 1500 * time.Millisecond // not the default, which a solution might assume
	ourNonce     = "nonce1"
	maxTimers    = 20
)

var (
	target        = netip.MustParseAddr("2001:db8::12:3456")
	solicitedNode = netip.MustParseAddr("ff02::1:ff12:3456")
	neighbor      = netip.MustParseAddr("fe80::2")
	unspecified   = netip.IPv6Unspecified()
)

func TestRules(t *testing.T) {
	exercise.Check(t, slices.Concat(sendingRules(), receivingRules()))
}

func sendingRules() []exercise.Rule {
	return []exercise.Rule{
		{Section: "RFC 4862 §5.4.2", Says: "a node sends DupAddrDetectTransmits probes", Check: inSilence(func(r *run) error {
			return unless(len(r.probes) == r.Transmits, "with Transmits = %d it sent %d", r.Transmits, len(r.probes))
		})},
		{Section: "RFC 4862 §5.4.2", Says: "a probe's target is the address under test", Check: eachProbe(func(_ int, p probe) error {
			return unless(p.Target == target, "Target is %v, not %v", p.Target, target)
		})},
		{Section: "RFC 4862 §5.4.2", Says: "a probe comes from the unspecified address", Check: eachProbe(func(_ int, p probe) error {
			return unless(p.Source == unspecified, "Source is %v, not ::", p.Source)
		})},
		{Section: "RFC 4862 §5.4.2", Says: "a probe goes to the solicited-node group", Check: eachProbe(func(_ int, p probe) error {
			return unless(p.Destination == solicitedNode, "Destination is %v, not %v", p.Destination, solicitedNode)
		})},
		{Section: "RFC 4862 §5.4.2", Says: "a node joins that group before it probes", Check: eachProbe(func(_ int, p probe) error {
			return unless(p.joined, "it had not joined when the first probe left")
		})},
		{Section: "RFC 4862 §5.4.2", Says: "probes are RetransTimer apart", Check: eachProbe(func(n int, p probe) error {
			return unless(n == 0 || p.gap == retransTimer, "with a RetransTimer of %v they were %v apart", retransTimer, p.gap)
		})},
		{Section: "RFC 4862 §5.4", Says: "an address is unique after RetransTimer of silence since the last probe", Check: inSilence(func(r *run) error {
			if r.verdict != Unique {
				return fmt.Errorf("nobody answered, and the verdict is %s", name(r.verdict))
			}
			waited := r.now - r.lastProbe
			return unless(waited == retransTimer, "with a RetransTimer of %v it was called unique after %v", retransTimer, waited)
		})},
		{Section: "RFC 4862 §5.4", Says: "with DupAddrDetectTransmits at zero, an address is used without a check", Check: func() error {
			r := start(0, ourNonce)
			r.fire()
			return unless(r.verdict == Unique && len(r.probes) == 0, "it sent %d, and the verdict is %s", len(r.probes), name(r.verdict))
		}},
		{Section: "RFC 7527 §4.1", Says: "a probe carries the sender's nonce", Check: eachProbe(func(_ int, p probe) error {
			return unless(p.Nonce == ourNonce, "Nonce is %q, not %q", p.Nonce, ourNonce)
		})},
	}
}

func receivingRules() []exercise.Rule {
	probeWith := func(nonce string) Event { return Event{NeighborSolicitation, unspecified, nonce} }
	return []exercise.Rule{
		{Section: "RFC 4862 §5.4.4", Says: "an advertisement for a tentative address makes it a duplicate", Check: func() error {
			return hearing(ourNonce, Event{Kind: NeighborAdvertisement, Source: target}, Duplicate)
		}},
		{Section: "RFC 4862 §5.4.3", Says: "another node's probe for a tentative address makes it a duplicate", Check: func() error {
			return cmp.Or(hearing(ourNonce, probeWith("nonce2"), Duplicate), hearing(ourNonce, probeWith(""), Duplicate))
		}},
		{Section: "RFC 4862 §5.4.3", Says: "a probe without a nonce is another node's, also if ours have none", Check: func() error {
			return hearing("", probeWith(""), Duplicate)
		}},
		{Section: "RFC 4862 §5.4.3", Says: "a solicitation from a unicast address is only address resolution, and is ignored", Check: func() error {
			return hearing(ourNonce, Event{Kind: NeighborSolicitation, Source: neighbor}, Tentative)
		}},
		{Section: "RFC 7527 §4.2", Says: "a probe with our nonce is our own, looped back, and shows no duplicate", Check: func() error {
			r := start(1, ourNonce)
			r.fire()
			r.step(probeWith(ourNonce))
			r.finish() // with more probes or without (§4.1)
			return unless(r.verdict == Unique, "the verdict in the end is %s", name(r.verdict))
		}},
	}
}

// run is one detection on a link of its own, whose clock starts at zero.
type run struct {
	Detection
	now, timerAt, lastProbe time.Duration
	timerSet, joined        bool
	probes                  []probe
	verdict                 Verdict
}

type probe struct {
	Solicitation
	gap    time.Duration // since the one before
	joined bool
}

func start(transmits int, nonce string) *run {
	return &run{Detection: Detection{Target: target, SolicitedNode: solicitedNode, Transmits: transmits, Nonce: nonce}, timerSet: true}
}

func (r *run) JoinSolicitedNode()           { r.joined = true }
func (r *run) RetransTimer() time.Duration  { return retransTimer }
func (r *run) SetTimer(after time.Duration) { r.timerAt, r.timerSet = r.now+after, true }

func (r *run) Solicit(s Solicitation) {
	if len(r.probes) == 1000 {
		panic("it sends probes without end")
	}
	r.probes, r.lastProbe = append(r.probes, probe{s, r.now - r.lastProbe, r.joined}), r.now
}

func (r *run) step(e Event) {
	if r.verdict == Tentative {
		r.verdict = r.Step(r, e)
	}
}

func (r *run) fire() {
	if r.timerSet && r.verdict == Tentative {
		r.now, r.timerSet = r.timerAt, false
		r.step(Event{Kind: Timer})
	}
}

func (r *run) finish() {
	for range maxTimers {
		r.fire()
	}
}

// inSilence checks detections that nobody answers.
func inSilence(check func(*run) error) func() error {
	return func() error {
		one, three := start(1, ourNonce), start(3, ourNonce)
		one.finish()
		three.finish()
		return cmp.Or(check(one), check(three))
	}
}

func eachProbe(check func(n int, p probe) error) func() error {
	return inSilence(func(r *run) (err error) {
		for n, p := range r.probes {
			err = cmp.Or(err, check(n, p))
		}
		return err
	})
}

// hearing gives a detection a message before, between and after its probes.
func hearing(nonce string, e Event, want Verdict) error {
	for timers, when := range []string{"before our first probe", "between our probes", "after our last probe"} {
		r := start(2, nonce)
		for range timers {
			r.fire()
		}
		if r.verdict != Tentative {
			break // it ended early, which another rule reports
		}
		sent, timerAt := len(r.probes), r.timerAt
		r.now += (r.timerAt - r.now) / 2
		r.step(e)
		switch {
		case r.verdict != want:
			return fmt.Errorf("with one %s, the verdict is %s", when, name(r.verdict))
		case want == Tentative && (len(r.probes) != sent || r.timerAt != timerAt):
			return errors.New("it sent a probe or moved the timer")
		}
	}
	return nil
}

func name(v Verdict) string {
	return map[Verdict]string{Tentative: "Tentative", Unique: "Unique", Duplicate: "Duplicate"}[v]
}

func unless(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}
