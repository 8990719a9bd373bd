package trace_test

import (
	"bytes"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/examples/scenarios"
	"github.com/sixstack/sixstack/trace"
)

// opening names the packet that a page selects, with its sender.
func (d document) opening() string {
	first := d.Rows[slices.IndexFunc(d.Rows, func(r row) bool { return r.Number == d.Opens })]
	name := d.Lanes[first.Lane].Name + " " + first.Title
	if len(first.Ends) == 1 && first.Ends[0].Fate == "lost" {
		name += ", lost"
	}
	return name
}

func TestAPageOpensOnItsSubject(t *testing.T) {
	twins := func(l *lab) {
		slaac(l)
		l.host("twin", static("2001:db8::9/64"))
		time.Sleep(3 * time.Second)
	}
	for _, c := range []struct {
		protocols []string
		scenario  func(*lab)
		want      string
	}{
		{nil, slaac, "router Router Advertisement"},
		{[]string{"nd", "icmpv6"}, slaac, "router Router Advertisement"},
		{[]string{"icmpv6"}, slaac, "laptop Echo Request"},
		{[]string{"mld"}, slaac, "router MLD Report"},
		{[]string{"tcp"}, slaac, "router Router Advertisement"},
		{[]string{"nd"}, twins, "twin Neighbor Solicitation"},
		{[]string{"nd", "dhcpv6"}, leaseLife("laptop"), "laptop Solicit"},
	} {
		d := dataOf(t, &record(t, trace.Config{Protocols: c.protocols}, c.scenario).page)
		require.Equal(t, c.want, d.opening(), c.protocols)
	}
}

func TestEveryDemoOpensOnItsSubject(t *testing.T) {
	want := map[string]string{
		"home": "Router (Solicitation|Advertisement)", "slaac": "Router (Solicitation|Advertisement)",
		"duplicate-address": "Neighbor Solicitation", "stateless": "Information-request", "stateful": "Solicit",
		"lease-life": "Solicit", "relay": "Solicit", "renumber": "provider Reconfigure", "routerless": "Solicit",
		"path-mtu": "Echo Request", "unreachable": "host Neighbor Solicitation, lost", "delegation": "router Solicit",
		"nat64": "Echo Request", "tcp-loss": "SYN",
	}
	for _, s := range scenarios.All() {
		var page bytes.Buffer
		synctest.Test(t, func(t *testing.T) {
			recorder, err := trace.New(trace.Config{Page: &page, Protocols: s.Protocols})
			require.NoError(t, err)
			_, err = s.Run(t.Context(), recorder, io.Discard, recorder.Close)
			require.NoError(t, err)
		})
		assert.Regexp(t, " "+want[s.Name]+"$", " "+dataOf(t, &page).opening(), s.Name)
	}
}

func TestAnExplainedCaptureOpensOnItsSubject(t *testing.T) {
	var page bytes.Buffer
	capture := record(t, trace.Config{}, slaac).pcapng
	require.NoError(t, trace.Explain(&capture, trace.Config{Page: &page, Protocols: []string{"icmpv6"}}))
	require.Equal(t, "laptop Echo Request", dataOf(t, &page).opening())
}
