package servercmd

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

// reserveWait bounds each question that a reload asks the database.
const reserveWait = 20 * time.Second

// samePools compares all that is reserved for two configurations, which are valid.
func samePools(a, b server.Config) bool {
	ours, _ := a.Ranges()
	theirs, _ := b.Ranges()
	return slices.Equal(ours, theirs) && slices.Equal(subnetsOf(a), subnetsOf(b))
}

func subnetsOf(c server.Config) (subnets []netip.Prefix) {
	for _, network := range c.Networks {
		for _, s := range network.Subnets {
			subnets = append(subnets, s.Prefix)
		}
	}
	return subnets
}

// changePools calls apply while the old pools and the new are both the group's.
func (m *member) changePools(ctx context.Context, next server.Config, apply func() error) error {
	if m.db == nil {
		return apply() // They are reserved when the database first answers.
	}
	reserve := func(configs ...server.Config) (unlike []string, err error) {
		ctx, cancel := context.WithTimeout(ctx, reserveWait)
		defer cancel()
		return m.db.Reserve(ctx, configs...)
	}
	if _, err := reserve(m.started.Server, next); err != nil {
		return err
	}
	outcome := apply()
	unlike, err := reserve(m.started.Server)
	if err != nil {
		m.complain("warning", fmt.Errorf("pools that are not in use stay reserved until the next start: %w", err))
	}
	m.warnOfUnlike(unlike)
	return outcome
}

// warnOfUnlike does not refuse, since a change reaches one server before the other.
func (m *member) warnOfUnlike(servers []string) {
	if len(servers) > 0 {
		m.complain("warning", fmt.Errorf("%s of this group has other pools, so a takeover would withdraw some leases; give all its servers the same",
			strings.Join(servers, " and ")))
	}
}
