package servercmd

import (
	"context"
	"errors"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/cmd/sixstack/internal/configfile"
	"github.com/sixstack/sixstack/dhcpv6"
)

// reload takes up the file as it is now, or on error changes nothing.
func (s *command) reload(ctx context.Context) error {
	file, err := s.load()
	if err != nil {
		return err
	}
	if err := checkReloadable(s.started, file); err != nil {
		return err
	}
	if s.member != nil && !samePools(s.started.Server, file.Server) {
		err = s.member.changePools(ctx, file.Server, func() error { return s.apply(ctx, file) })
	} else {
		err = s.apply(ctx, file)
	}
	if err != nil {
		return err
	}
	t := s.term.Load()
	if t == nil {
		s.out.Note("server", "reloaded", "reloaded: %s; for when this server takes over", summarize(file.Server))
		return nil
	}
	told, err := t.server.Reconfigure(dhcpv6.Renew, nil)
	s.out.Note("server", "reloaded", "reloaded: %s; reconfiguring %s", summarize(file.Server), cli.Count(told, "client"))
	return err
}

func checkReloadable(old, file configfile.File) error {
	switch {
	case file.StateDir != old.StateDir || file.Metrics != old.Metrics:
		return errors.New("state-dir and metrics cannot change while the server runs; restart it")
	case file.Store != old.Store || file.Group != old.Group:
		return errors.New("store and group cannot change while the server runs; restart it")
	case file.Hook != old.Hook || file.InstallRoutes != old.InstallRoutes:
		return errors.New("hook and install-routes cannot change while the server runs; restart it")
	case !sameNames(file, old):
		return errors.New("[names] and the domains that it publishes cannot change while the server runs; restart it")
	}
	return nil
}

func (s *command) apply(ctx context.Context, file configfile.File) (err error) {
	defer func() { s.links.KeepOnly(s.started.TAPs) }()
	if file.Server.Links, err = s.links.Open(ctx, file.Ifaces, file.TAPs); err != nil {
		return err
	}
	if t := s.term.Load(); t != nil {
		if err := t.server.Update(file.Server); err != nil {
			return err
		}
		t.names.follow(file)
	}
	s.started = file
	return nil
}
