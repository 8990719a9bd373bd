package client_test

import (
	"context"
	"encoding/json"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	wire "github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"
	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/common"
	"github.com/sixstack/sixstack/dhcpv6/client"
	"github.com/sixstack/sixstack/internal/testkit/linktest"
)

// The tests play the servers by hand, in virtual time, with an independent codec.

const (
	solicit = wire.MessageTypeSolicit
	request = wire.MessageTypeRequest
	confirm = wire.MessageTypeConfirm
	renew   = wire.MessageTypeRenew
	rebind  = wire.MessageTypeRebind
	release = wire.MessageTypeRelease
	decline = wire.MessageTypeDecline
	inform  = wire.MessageTypeInformationRequest

	addr1, addr2, addr3 = "2001:db8::1", "2001:db8::2", "2001:db8::3"
	prefix1, prefix2    = "2001:db8:100::/56", "2001:db8:200::/56"

	sec     = time.Second
	day     = 24 * time.Hour
	forever = 0xffffffff
)

// A server is known by the last byte of its DUID.
type server byte

const serverA, serverB server = 0xa, 0xb

func (s server) duid() wire.DUID {
	return &wire.DUIDLL{HWType: iana.HWTypeEthernet, LinkLayerAddr: net.HardwareAddr{2, 0, 0, 0, 0, byte(s)}}
}

// sent is a message from the client.
type sent struct {
	*wire.Message
	linktest.Packet
	at time.Time
}

// rig is a client on a link, and a listener that is not a stack.
type rig struct {
	*testing.T
	config  client.Config
	client  *client.Client
	network linktest.Network
	link    *linktest.Link
	packets chan sent

	mu       sync.Mutex
	configs  []common.Config
	failures []error
	events   []client.Event
	states   []string
	onConfig func(common.Config)
}

func run(t *testing.T, config client.Config, body func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, config: config, packets: make(chan sent, 1000)}
		r.link = r.network.Attach("eth0")
		r.network.SetFilter(func(p linktest.Packet) bool {
			m, err := wire.MessageFromBytes(p.Data)
			if err != nil {
				t.Errorf("the client sent %x: %v", p.Data, err)
			}
			r.packets <- sent{m, p, time.Now()}
			return false
		})
		r.config.OnEvent = r.event
		r.config.Rand = rand.NewPCG(1, 2)
		r.boot()
		defer r.kill()
		body(r)
	})
}

func (r *rig) boot() {
	var err error
	r.client, err = client.New(r.config)
	require.NoError(r, err)
}

// kill stops the client without waiting for any Reply.
func (r *rig) kill() {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_ = r.client.Stop(ctx)
}

func (r *rig) start(mode common.Mode) { r.client.RequestConfig(r.link, mode, r) }

func (r *rig) restart() {
	r.kill()
	r.forget()
	r.boot()
	r.start(common.Stateful)
}

func (r *rig) forget() {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.configs, r.failures, r.events, r.states = nil, nil, nil, nil
}

func (r *rig) Configured(_ string, config common.Config) {
	r.mu.Lock()
	r.configs = append(r.configs, config)
	call := r.onConfig
	r.mu.Unlock()
	if call != nil {
		call(config)
	}
}

func (r *rig) ConfigFailed(_ string, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.failures = append(r.failures, err)
}

func (r *rig) event(_ string, e client.Event) {
	if _, err := json.Marshal(e); err != nil || strings.ContainsAny(e.String(), "\n\x1b") || !strings.HasPrefix(e.Kind(), "dhcp-") {
		r.Errorf("event %#v is not fit to print: %v", e, err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, e)
	if s, ok := e.(client.StateEvent); ok {
		r.states = append(r.states, string(s.To))
	}
}

// seen waits until the client is idle, and reads one of the rig's records.
func seen[T any](r *rig, record *[]T) []T {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(*record)
}

func eventsOf[E client.Event](r *rig) (found []E) {
	for _, e := range seen(r, &r.events) {
		if e, ok := e.(E); ok {
			found = append(found, e)
		}
	}
	return found
}

func (r *rig) current() common.Config {
	all := append([]common.Config{{}}, seen(r, &r.configs)...)
	return all[len(all)-1]
}

func (r *rig) dropped(reason client.DropReason) int {
	synctest.Wait()
	return int(r.client.Counters().Drops[reason])
}

// wantStates checks the states entered since the last call.
func (r *rig) wantStates(want string) {
	r.Helper()
	require.Equal(r, want, strings.Join(seen(r, &r.states), " "))
	r.mu.Lock()
	defer r.mu.Unlock()
	r.states = nil
}

func held(config common.Config) (all []string) {
	for _, a := range config.Addresses {
		all = append(all, a.Addr.String())
	}
	for _, p := range config.Prefixes {
		all = append(all, p.Prefix.String())
	}
	return all
}

func (r *rig) wantHeld(want ...string) {
	r.Helper()
	require.ElementsMatch(r, want, held(r.current()))
}

func (r *rig) next(within time.Duration) (sent, bool) {
	select {
	case m := <-r.packets:
		return m, true
	case <-time.After(within):
		return sent{}, false
	}
}

func (r *rig) expect(kind wire.MessageType) sent {
	r.Helper()
	return r.expectBetween(kind, 0, 400*day)
}

func (r *rig) expectBetween(kind wire.MessageType, least, most time.Duration) sent {
	r.Helper()
	start := time.Now()
	m, ok := r.next(most + 1)
	require.True(r, ok, "no %v within %v", kind, most)
	require.Equal(r, kind, m.MessageType)
	require.GreaterOrEqual(r, m.at.Sub(start), least, "%v came early", kind)
	return m
}

func (r *rig) expectAfter(kind wire.MessageType, d time.Duration) sent {
	r.Helper()
	return r.expectBetween(kind, d, d)
}

// collect returns a run of one message, and the different one that follows it.
func (r *rig) collect(kind wire.MessageType, most int) (run []sent, then sent) {
	for len(run) < most {
		m, ok := r.next(400 * day)
		if !ok || m.MessageType != kind {
			return run, m
		}
		run = append(run, m)
	}
	return run, sent{}
}

func (r *rig) quiet(d time.Duration) {
	r.Helper()
	m, ok := r.next(d)
	require.False(r, ok, "unexpected %v", m.Message)
}

func (r *rig) inject(data []byte) { r.injectTo(r.link.Addrs()[0], data) }

func (r *rig) injectTo(to netip.Addr, data []byte) {
	r.network.Inject(linktest.Packet{From: netip.MustParseAddrPort("[fe80::99]:547"), To: netip.AddrPortFrom(to, 546), Data: data})
	synctest.Wait()
}

// answer builds an Advertise for a Solicit, and otherwise a Reply.
func (s server) answer(to sent, opts ...wire.Option) *wire.Message {
	m := &wire.Message{MessageType: wire.MessageTypeReply, TransactionID: to.TransactionID}
	if to.MessageType == solicit {
		m.MessageType = wire.MessageTypeAdvertise
	}
	if id := to.Options.ClientID(); id != nil {
		m.AddOption(wire.OptClientID(id))
	}
	m.Options.Options = append(append(m.Options.Options, wire.OptServerID(s.duid())), opts...)
	return m
}

func (r *rig) answer(s server, to sent, opts ...wire.Option) {
	r.inject(s.answer(to, opts...).ToBytes())
}

// bind takes the client through the four messages, and returns its Request.
func (r *rig) bind(grant func(sent) []wire.Option) sent {
	r.Helper()
	r.start(common.Stateful)
	m := r.expect(solicit)
	r.answer(serverA, m, grant(m)...)
	m = r.expect(request)
	r.answer(serverA, m, grant(m)...)
	r.wantStates("soliciting requesting bound")
	return m
}

// usual leases addr1 and prefix1, as asked, with T1 1000, T2 1600, preferred 2000 and valid 3000.
func usual(m sent) []wire.Option {
	opts := []wire.Option{wire.OptDNS(net.ParseIP("2001:db8::53"))}
	if m.Options.OneIANA() != nil {
		opts = append(opts, na(m, 1000, 1600, address(addr1, 2000, 3000)))
	}
	if m.Options.OneIAPD() != nil {
		opts = append(opts, pd(m, 1000, 1600, prefix(prefix1, 2000, 3000)))
	}
	return opts
}

func seconds(n int64) time.Duration { return time.Duration(n) * sec }

func options(opts ...wire.Option) []wire.Option { return opts }

func na(m sent, t1, t2 int64, opts ...wire.Option) *wire.OptIANA {
	return &wire.OptIANA{IaId: m.Options.OneIANA().IaId, T1: seconds(t1), T2: seconds(t2), Options: wire.IdentityOptions{Options: opts}}
}

func pd(m sent, t1, t2 int64, opts ...wire.Option) *wire.OptIAPD {
	return &wire.OptIAPD{IaId: m.Options.OneIAPD().IaId, T1: seconds(t1), T2: seconds(t2), Options: wire.PDOptions{Options: opts}}
}

func address(s string, preferred, valid int64, opts ...wire.Option) wire.Option {
	return &wire.OptIAAddress{IPv6Addr: net.ParseIP(s), PreferredLifetime: seconds(preferred), ValidLifetime: seconds(valid), Options: wire.AddressOptions{Options: opts}}
}

func prefix(s string, preferred, valid int64, opts ...wire.Option) wire.Option {
	_, p, _ := net.ParseCIDR(s)
	return &wire.OptIAPrefix{Prefix: p, PreferredLifetime: seconds(preferred), ValidLifetime: seconds(valid), Options: wire.PrefixOptions{Options: opts}}
}

func status(code iana.StatusCode) wire.Option {
	return &wire.OptStatusCode{StatusCode: code, StatusMessage: "two\nlines"}
}

func generic(code wire.OptionCode, data ...byte) wire.Option {
	return &wire.OptionGeneric{OptionCode: code, OptionData: data}
}

// names lists the addresses and prefixes in a message.
func (m sent) names() (all []string) {
	for _, ia := range m.Options.IANA() {
		for _, a := range ia.Options.Addresses() {
			all = append(all, a.IPv6Addr.String())
		}
	}
	for _, ia := range m.Options.IAPD() {
		for _, p := range ia.Options.Prefixes() {
			all = append(all, p.Prefix.String())
		}
	}
	return all
}

func (m sent) has(code wire.OptionCode) bool { return m.GetOneOption(code) != nil }

func optPreference(value uint8) wire.Option {
	return &wire.OptionGeneric{OptionCode: wire.OptionPreference, OptionData: []byte{value}}
}
