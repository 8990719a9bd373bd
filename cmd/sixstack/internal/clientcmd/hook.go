package clientcmd

import (
	"context"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/cli"
	"github.com/sixstack/sixstack/common"
)

// hookWait is how long a hook may run. Leases are renewed meanwhile.
const hookWait = 30 * time.Second

func (c *command) findHook() error {
	if c.hook == "" {
		return nil
	}
	if _, err := exec.LookPath(c.hook); err != nil {
		return cli.Usagef("--hook must name a program, without arguments: %v", err)
	}
	return nil
}

func (c *command) runHook(config common.Config) error {
	ctx, cancel := context.WithTimeout(context.Background(), hookWait)
	defer cancel()
	reason := "update"
	if c.stopping.Load() {
		reason = "stop"
	}
	cmd := exec.CommandContext(ctx, c.hook)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SIXSTACK_OPTION_") })
	cmd.Env = append(cmd.Env, hookVariables(c.iface, reason, config, time.Now())...)
	cmd.Stdout, cmd.Stderr = c.out.Stderr, c.out.Stderr // Standard output is for events.
	cmd.WaitDelay = time.Second
	if err := cmd.Run(); err != nil && ctx.Err() != nil {
		return fmt.Errorf("the hook %s was killed after %v; make it start long work in the background", c.hook, hookWait)
	} else if err != nil {
		return fmt.Errorf("the hook %s failed: %w", c.hook, err)
	}
	return nil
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
		return hookSeconds(l.PreferredUntil, now) + "/" + hookSeconds(l.ValidUntil, now)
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

// hookSeconds writes a lifetime as ip(8) takes it.
func hookSeconds(until, now time.Time) string {
	if until.IsZero() {
		return "forever"
	}
	return fmt.Sprint(int64(max(until.Sub(now), 0) / time.Second))
}

// plainNames leaves out whatever a careless script could take for more than a name.
func plainNames(names []string) []string {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	return slices.DeleteFunc(append([]string{}, names...), func(name string) bool {
		return name == "" || name[0] == '-' || strings.Trim(name, allowed) != ""
	})
}
