package clientcmd

import (
	"context"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/common"
)

// startHook leaves c.hook nil if there is none to run.
func (c *command) startHook() (err error) {
	if c.hookProgram == "" || c.dryRun {
		return nil
	}
	c.hook, err = c.out.NewHook(cli.HookConfig{
		Program: c.hookProgram, InheritStderr: c.once, LatestOnly: true,
		OnError: func(err error) { c.out.Note(c.iface, "hook-failed", "%v", err) },
	})
	return err
}

// queueHook returns at once.
func (c *command) queueHook(config common.Config) {
	reason := "update"
	if c.stopping.Load() {
		reason = "stop"
	}
	c.hook.Run(func() []string { return hookVariables(c.iface, reason, config, time.Now()) }, func(err error) {
		c.hookErr = err
		c.signalConfigured()
	})
}

// closeHook waits for the last runs, but only briefly once a signal has ended ctx.
func (c *command) closeHook(ctx context.Context) {
	const grace = 4 * time.Second
	if c.hook == nil {
		return
	}
	patience, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(grace, cancel) })()
	c.hook.Close(patience)
}

// hookVariables gives the whole configuration. No value has a character that
// means anything to a shell, but for the spaces between the items of a list.
func hookVariables(iface, reason string, config common.Config, now time.Time) []string {
	lists := map[string][]string{
		"INTERFACE": {iface}, "REASON": {reason}, "SEARCH": plainNames(config.Search),
		"DNS": nil, "ADDRESSES": nil, "ADDRESS_LIFETIMES": nil, "PREFIXES": nil, "PREFIX_LIFETIMES": nil, "EXCLUDED_PREFIXES": nil,
	}
	add := func(name, item string) { lists[name] = append(lists[name], item) }
	lifetimes := func(l common.Lifetimes) string {
		return cli.SecondsLeft(l.PreferredUntil, now) + "/" + cli.SecondsLeft(l.ValidUntil, now)
	}
	for _, a := range config.Addresses {
		add("ADDRESSES", a.Addr.String())
		add("ADDRESS_LIFETIMES", lifetimes(a.Lifetimes))
	}
	for _, p := range config.Prefixes {
		add("PREFIXES", p.Prefix.String())
		add("PREFIX_LIFETIMES", lifetimes(p.Lifetimes))
		if p.Excluded.IsValid() {
			add("EXCLUDED_PREFIXES", p.Excluded.String())
		}
	}
	for _, server := range config.DNS {
		if server.IsLinkLocalUnicast() {
			server = server.WithZone(iface)
		}
		add("DNS", server.String())
	}
	for _, o := range config.Options {
		add(fmt.Sprint("OPTION_", o.Code), hex.EncodeToString(o.Data))
	}
	var variables []string
	for name, items := range lists {
		variables = append(variables, "SIXSTACK_"+name+"="+strings.Join(items, " "))
	}
	slices.Sort(variables)
	return variables
}

// plainNames leaves out whatever a careless script could take for more than a name.
func plainNames(names []string) []string {
	return slices.DeleteFunc(append([]string{}, names...), func(name string) bool { return !cli.PlainName(name) })
}
