package pgstore

import (
	"context"
	"net/netip"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

// layout is what a server has on links, and what it delegates. Pools alone do not show
// that a delegated prefix would hold another group's link.
type layout struct{ subnets, delegated []netip.Prefix }

func (l *layout) add(config server.Config) {
	for _, n := range config.Networks {
		for _, subnet := range n.Subnets {
			l.subnets = append(l.subnets, subnet.Prefix.Masked())
		}
		for _, d := range n.Delegations {
			l.delegated = append(l.delegated, d.Prefix.Masked())
		}
		for _, h := range n.Hosts {
			if h.Prefix.IsValid() {
				l.delegated = append(l.delegated, h.Prefix.Masked())
			}
		}
	}
}

// delegatesFrom finds a subnet that overlaps what l delegates. Those that l has too are
// sound, since its configuration is valid: they are excluded (RFC 6603).
func (l layout) delegatesFrom(subnets []netip.Prefix) (netip.Prefix, bool) {
	var ranges []server.Range
	for _, p := range l.delegated {
		ranges = append(ranges, rangeOf(p))
	}
	ranges = merge(ranges)
	for _, subnet := range subnets {
		if len(overlapping(ranges, rangeOf(subnet))) > 0 && !slices.Contains(l.subnets, subnet) {
			return subnet, true
		}
	}
	return netip.Prefix{}, false
}

func rangeOf(p netip.Prefix) server.Range {
	last := p.Addr().As16()
	for bit := p.Bits(); bit < 128; bit++ {
		last[bit/8] |= 0x80 >> (bit % 8)
	}
	return server.Range{First: p.Addr(), Last: netip.AddrFrom16(last)}
}

func (s *Store) checkSubnets(ctx context.Context, tx pgx.Tx, ours layout) error {
	const complaint = "%w: %q delegates from the subnet %v of %q, in the %s; delegate only what is on no link"
	var group string
	var theirs layout
	rows, _ := tx.Query(ctx, `select group_name, subnets, delegated from sixstack.servers where group_name <> $1`, s.group) // The rows have its error.
	_, err := pgx.ForEachRow(rows, []any{&group, &theirs.subnets, &theirs.delegated}, func() error {
		if subnet, found := ours.delegatesFrom(theirs.subnets); found {
			return refuse(complaint, ErrOverlap, s.group, subnet, group, s.where)
		}
		if subnet, found := theirs.delegatesFrom(ours.subnets); found {
			return refuse(complaint, ErrOverlap, group, subnet, s.group, s.where)
		}
		return nil
	})
	return err
}
