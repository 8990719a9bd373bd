package nd

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixstack/sixstack/internal/drop"
	"github.com/sixstack/sixstack/internal/timers"
)

// A temporary address (RFC 8981) is random and short-lived, so that servers
// cannot tell today's visitor from yesterday's. It stands beside the prefix's
// stable address, and takes the prefix's lifetimes from there.

const (
	temporaryRetries      = 3 // TEMP_IDGEN_RETRIES, RFC 8981 §3.8
	maxTemporaryAddresses = 3 * maxSLAACAddresses
)

// temporary holds the moments beyond which no advertisement extends an address.
type temporary struct{ preferredLimit, validLimit time.Time }

func (a *address) isTemporary() bool { return a.Origin == SLAAC && a.Temporary }

func (a *address) prefix() netip.Prefix { return netip.PrefixFrom(a.Addr, 64).Masked() }

func (a *address) inheritLifetimes(stable *address) {
	a.PreferredUntil = timers.Earliest(stable.PreferredUntil, a.temporary.preferredLimit)
	a.ValidUntil = timers.Earliest(stable.ValidUntil, a.temporary.validLimit)
}

// regenAdvance is time enough for a successor to pass DAD (RFC 8981 §3.8).
func (n *Interface) regenAdvance() time.Duration {
	return 2*time.Second + time.Duration(temporaryRetries*n.cfg.DADProbes)*n.retransTimer
}

// updateTemporaries follows an advertisement of the prefix (RFC 8981 §3.4).
func (n *Interface) updateTemporaries(now time.Time, prefix netip.Prefix, dadDelay time.Duration) {
	stable := n.stableAddress(prefix)
	if stable == nil || n.cfg.TemporaryLifetime == 0 {
		return
	}
	existing := slices.DeleteFunc(slices.Clone(n.addresses), func(a *address) bool { return !a.isTemporary() || a.prefix() != prefix })
	for _, a := range existing {
		a.inheritLifetimes(stable)
	}
	n.ensureTemporary(now, prefix, 0, dadDelay)
	for _, a := range existing {
		if slices.Contains(n.addresses, a) { // a new one may have taken its place
			n.advanceAddress(now, a)
		}
	}
}

// ensureTemporary makes a temporary address, unless one has time left or the
// prefix has none.
func (n *Interface) ensureTemporary(now time.Time, prefix netip.Prefix, dadCounter int, dadDelay time.Duration) {
	stable := n.stableAddress(prefix)
	if stable == nil || stable.noTemporaries {
		return
	}
	soon := now.Add(n.regenAdvance())
	hasTimeLeft := func(a *address) bool {
		return a.isTemporary() && a.prefix() == prefix && a.PreferredUntil.After(soon)
	}
	if n.findAddress(hasTimeLeft) != nil {
		return
	}
	life := n.cfg.TemporaryLifetime
	desync := n.jitter(life * 4 / 10)
	a := &address{
		Address:    Address{Origin: SLAAC, Temporary: true},
		temporary:  temporary{now.Add(life - desync), now.Add(2 * life)},
		dadCounter: dadCounter,
	}
	a.inheritLifetimes(stable)
	if !a.PreferredUntil.After(soon) {
		return
	}
	if !n.makeRoom(maxTemporaryAddresses, (*address).isTemporary) {
		n.link.Dropped(drop.AddressLimit)
		return
	}
	for !a.Addr.IsValid() || n.address(a.Addr) != nil {
		if id := n.cfg.Rand.Uint64(); !reservedIdentifier(id) {
			a.Addr = withIdentifier(prefix, id)
		}
	}
	n.addAddress(now, a, dadDelay)
}

// regenerateTemporary makes a's successor if that is due, and otherwise
// says when it will be (RFC 8981 §3.5).
func (n *Interface) regenerateTemporary(now time.Time, a *address) time.Time {
	due := a.PreferredUntil.Add(-n.regenAdvance())
	if due.After(now) {
		return due
	}
	if a.State == Preferred {
		n.ensureTemporary(now, a.prefix(), 0, 0)
	}
	return time.Time{}
}

// retryTemporary follows a failed DAD (RFC 8981 §3.4, step 7).
func (n *Interface) retryTemporary(now time.Time, failed *address) {
	if stable := n.stableAddress(failed.prefix()); stable != nil && failed.dadCounter == temporaryRetries {
		stable.noTemporaries = true
	}
	n.ensureTemporary(now, failed.prefix(), failed.dadCounter+1, 0)
}

// removeTemporaries keeps a host from being followed from link to link
// (RFC 8981 §3.6).
func (n *Interface) removeTemporaries() {
	for _, a := range slices.Clone(n.addresses) {
		a.noTemporaries = false
		if a.isTemporary() {
			n.removeAddress(a, Invalid, "the link may be another one when it returns (RFC 8981 §3.6)")
		}
	}
}
