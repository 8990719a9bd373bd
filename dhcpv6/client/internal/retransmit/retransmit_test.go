package retransmit

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/sixstack/sixstack/internal/testkit/exercise"
)

const (
	second = time.Second
	draws  = 2000
	// rounding is what a solution may lose on its way through floating point or milliseconds.
	rounding = time.Millisecond
)

func TestRules(t *testing.T) {
	solicit, request := Parameters{IRT: second, MRT: time.Hour, Solicit: true}, Parameters{IRT: second, MRT: 30 * second, MRC: 10}
	renew, release := Parameters{IRT: 10 * second, MRT: 600 * second}, Parameters{IRT: second, MRC: 4}
	first, later, capped := call{renew, 1, 0}, call{renew, 3, 20 * second}, call{request, 7, 29 * second}
	exercise.Check(t, []exercise.Rule{
		{Section: "RFC 9915 §15", Says: "the first RT is IRT + RAND*IRT, with RAND from -0.1 to 0.1", Check: func() error {
			return cmp.Or(first.within(9*second, 11*second), call{release, 1, 0}.within(second*9/10, second*11/10))
		}},
		{Section: "RFC 9915 §15", Says: "each later RT is 2*RTprev + RAND*RTprev", Check: func() error {
			return cmp.Or(later.within(38*second, 42*second), call{renew, 2, 9 * second}.within(second*171/10, second*189/10))
		}},
		{Section: "RFC 9915 §15", Says: "an RT above MRT becomes MRT + RAND*MRT", Check: func() error {
			return cmp.Or(capped.within(27*second, 33*second), call{solicit, 500, time.Hour}.within(54*time.Minute, 66*time.Minute))
		}},
		{Section: "RFC 9915 §15", Says: "an MRT of zero sets no limit", Check: func() error {
			return call{release, 3, 2 * second}.within(second*38/10, second*42/10)
		}},
		{Section: "RFC 9915 §15", Says: "RAND is uniform from -0.1 to 0.1, so that clients fall out of step", Check: func() error {
			return cmp.Or(first.fills(9*second, 11*second), later.fills(38*second, 42*second))
		}},
		{Section: "RFC 9915 §15", Says: "RT stays random at MRT", Check: func() error { return capped.fills(27*second, 33*second) }},
		{Section: "RFC 9915 §18.2.1", Says: "a Solicit's first RT is strictly greater than IRT", Check: func() error {
			c := call{solicit, 1, 0}
			if least := c.sample()[0]; least <= solicit.IRT {
				return fmt.Errorf("%v it can be %v", c, least)
			}
			return c.within(second, second*11/10)
		}},
		{Section: "RFC 9915 §18.2.1", Says: "only the first RT of a Solicit is special", Check: func() error {
			return call{solicit, 2, second * 105 / 100}.fills(1995*time.Millisecond, 2205*time.Millisecond)
		}},
		{Section: "RFC 9915 §15", Says: "an exchange fails once the message has been sent MRC times", Check: func() error {
			return cmp.Or(endsAt(release, 4), endsAt(request, 10), endsAt(Parameters{IRT: second, MRC: 1}, 1))
		}},
		{Section: "RFC 9915 §15", Says: "with an MRC of zero, a client goes on sending", Check: func() error {
			return cmp.Or(endsAt(renew, never), endsAt(solicit, never))
		}},
	})
}

// call holds the arguments of [Timeout].
type call struct {
	p        Parameters
	sent     int
	previous time.Duration
}

func (c call) String() string {
	return fmt.Sprintf("with IRT %v, MRT %v and RTprev %v, after transmission %d", c.p.IRT, c.p.MRT, c.previous, c.sent)
}

// rigged has the draw that chance would never show: zero, after some others.
type rigged struct {
	rand.Source
	untilZero int
}

func (r *rigged) Uint64() uint64 {
	if r.untilZero--; r.untilZero == -1 {
		return 0
	}
	return r.Source.Uint64()
}

// sample returns many RTs, in order. A solution may draw more than once, so each
// of its first draws is zero in turn.
func (c call) sample() []time.Duration {
	const riggedCalls = 4
	source, all := rand.NewPCG(1, 2), make([]time.Duration, draws)
	for n := range all {
		random := rand.New(source)
		if n < riggedCalls {
			random = rand.New(&rigged{source, n})
		}
		all[n], _ = Timeout(c.p, c.sent, c.previous, random)
	}
	slices.Sort(all)
	return all
}

func (c call) within(low, high time.Duration) error {
	for _, rt := range c.sample() {
		if rt < low-rounding || rt > high+rounding {
			return fmt.Errorf("%v RT is %v, and not from %v to %v", c, rt.Round(rounding), low, high)
		}
	}
	return nil
}

// fills wants about a quarter of the RTs in each quarter of a range.
func (c call) fills(low, high time.Duration) error {
	all, quarter := c.sample(), (high-low)/4
	for from := low; from < high; from += quarter {
		begin, _ := slices.BinarySearch(all, from)
		end, _ := slices.BinarySearch(all, from+quarter)
		if percent := 100 * (end - begin) / draws; percent < 18 || percent > 32 {
			return fmt.Errorf("%v %d%% of the RTs are from %v to %v, and not about 25%%", c, percent, from, from+quarter)
		}
	}
	return nil
}

const never = 0

func endsAt(p Parameters, want int) error {
	random := rand.New(rand.NewPCG(1, 2))
	for sent, previous := 1, time.Duration(0); sent <= cmp.Or(want, 100); sent, previous = sent+1, p.IRT {
		if _, last := Timeout(p, sent, previous, random); last != (sent == want) {
			return fmt.Errorf("with MRC %d, last is %t after transmission %d", p.MRC, last, sent)
		}
	}
	return nil
}
