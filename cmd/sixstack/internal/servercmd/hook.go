package servercmd

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"time"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/leases"
	"github.com/sixstack/sixstack/dhcpv6/server"
)

// findHook checks the program of the flag or of the file.
func (s *command) findHook(program string) error {
	if s.hookFlag != "" || program == "" {
		return cli.FindHook(s.hookFlag)
	}
	if _, err := exec.LookPath(program); err != nil {
		return fmt.Errorf("%s: hook: name a program, without arguments: %w", s.config.Path, err)
	}
	return nil
}

// openHook leaves s.hook nil if there is none.
func (s *command) openHook() (err error) {
	if s.started.Hook != "" {
		s.hook, err = s.out.NewHook(cli.HookConfig{Program: s.started.Hook, OnError: s.hookFailed})
	}
	return err
}

func (s *command) hookFailed(err error) { s.complain("hook-failed", err) }

// closeHook comes after the server's Close, so that the hook hears the last changes.
func (s *command) closeHook() {
	const grace = 3 * time.Second
	if s.hook != nil {
		ctx, cancel := context.WithTimeout(context.Background(), grace)
		defer cancel()
		s.hook.Close(ctx)
	}
}

func (s *command) queueHook(e server.Event) {
	switch {
	case e.Kind == server.EventsLost:
		s.hookFailed(errors.New("the hook missed some changes, since they came too fast"))
	case changesLease(e):
		s.hook.Run(func() []string { return append(hookVariables(e, time.Now()), s.hiddenVariables()...) }, nil)
	}
}

// hiddenVariables blank the store's secrets, which a hook might print or pass on.
func (s *command) hiddenVariables() []string {
	if s.member == nil {
		return nil
	}
	return []string{"PGPASSWORD=", "PGSSLPASSWORD="}
}

func changesLease(e server.Event) bool { return e.Lease.Prefix.IsValid() }
func grantsLease(e server.Event) bool  { return e.Kind == server.Assigned || e.Kind == server.Renewed }

// hookVariables sets every variable, so that none is inherited. Of all that a client
// chooses, only numbers and a plain name get here.
func hookVariables(e server.Event, now time.Time) []string {
	l, row := e.Lease, leases.RowOf(e.Lease)
	preferred, valid := "0", "0"
	if grantsLease(e) {
		preferred, valid = cli.SecondsLeft(l.PreferredUntil, now), cli.SecondsLeft(l.ValidUntil, now)
	}
	link, nextHop, _ := l.NextHop()
	return []string{
		"SIXSTACK_REASON=" + e.Kind.String(),
		"SIXSTACK_NETWORK=" + l.Network,
		"SIXSTACK_ADDRESS=" + optional(row.Address),
		"SIXSTACK_PREFIX=" + optional(row.Prefix),
		"SIXSTACK_EXCLUDED_PREFIX=" + optional(l.Excluded),
		"SIXSTACK_PREFERRED_LIFETIME=" + preferred,
		"SIXSTACK_VALID_LIFETIME=" + valid,
		"SIXSTACK_DUID=" + l.Client.String(),
		"SIXSTACK_IAID=" + fmt.Sprint(l.IAID),
		"SIXSTACK_NAME=" + plainName(l.Name),
		"SIXSTACK_OLD_NAME=" + plainName(e.OldName),
		"SIXSTACK_INTERFACE=" + link,
		"SIXSTACK_NEXT_HOP=" + optional(nextHop),
	}
}

func optional[T interface {
	netip.Addr | netip.Prefix
	IsValid() bool
	fmt.Stringer
}](v T) string {
	if !v.IsValid() {
		return ""
	}
	return v.String()
}

func plainName(name string) string {
	if !cli.PlainName(name) {
		return ""
	}
	return name
}
