package lessons

import (
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/lab"
)

type lesson struct {
	title string
	steps []step
}

// step is a row of a lesson's table. Its quotes are what the student is to look for.
type step struct {
	text   string
	action lab.Action
	quotes []string
}

func readLessons(t *testing.T) (all []lesson) {
	page, err := os.ReadFile("../../../../../docs/lessons.md")
	require.NoError(t, err)
	for _, section := range strings.Split(string(page), "\n## ")[1:] {
		title, _, _ := strings.Cut(section, "\n")
		l := lesson{title: title}
		for _, row := range regexp.MustCompile(`(?m)^\| (\S+) \| (.*\*\*.*?) \| (.+) \|$`).FindAllStringSubmatch(section, -1) {
			s := step{text: row[1] + ": " + row[2], action: actionOf(t, row[1], row[2])}
			for _, quote := range regexp.MustCompile("`(.+?)`").FindAllStringSubmatch(row[3], -1) {
				s.quotes = append(s.quotes, quote[1])
			}
			require.NotEmpty(t, s.quotes, "%s promises nothing", s.text)
			l.steps = append(l.steps, s)
		}
		require.NotEmpty(t, l.steps, "%s has no steps for the lab", title)
		require.Len(t, l.steps, strings.Count(section, "\n| ")-1, "a row of %s is not a step", title)
		all = append(all, l)
	}
	require.NotEmpty(t, all)
	return all
}

// actionOf returns what the page sends for a control of the node or link that was clicked.
func actionOf(t *testing.T, clicked, control string) lab.Action {
	var fields []string
	is := func(pattern string) bool {
		fields = regexp.MustCompile("^" + pattern + "$").FindStringSubmatch(strings.ReplaceAll(control, "**", ""))
		return fields != nil
	}
	number := func(field int) int {
		n, err := strconv.Atoi(fields[field])
		require.NoError(t, err)
		return n
	}
	switch {
	case is(`Add host (\w+), (as M and O say|SLAAC only|stateful DHCPv6)`):
		modes := map[string]lab.Mode{"as M and O say": lab.ModeAuto, "SLAAC only": lab.ModeSLAAC, "stateful DHCPv6": lab.ModeStateful}
		return lab.Action{Verb: lab.AddHost, Name: fields[1], Mode: modes[fields[2]]}
	case is(`Add a twin`):
		return lab.Action{Verb: lab.AddTwin, Node: clicked}
	case is(`Remove`):
		return lab.Action{Verb: lab.RemoveHost, Node: clicked}
	case is(`(Pull|Plug)(?: in)? the cable(?: to (\w+))?`):
		return lab.Action{Verb: lab.Verb(strings.ToLower(fields[1])), Node: clicked, Link: fields[2]}
	case is(`(clear|tick) M flag`):
		return lab.Action{Verb: lab.SetFlags, Managed: new(fields[1] == "tick")}
	case is(`(Stop|Start) the DHCPv6 server`):
		return lab.Action{Verb: lab.Verb(strings.ToLower(fields[1]) + "-dhcp")}
	case is(`Valid lifetime (\d+) seconds, Set`):
		return lab.Action{Verb: lab.SetLifetime, Lifetime: number(1)}
	case is(`Renumber`):
		return lab.Action{Verb: lab.Renumber}
	case is(`MTU (\d+), Set`):
		return lab.Action{Verb: lab.SetLink, Link: clicked, MTU: new(number(1))}
	case is(`Loss (\d+) %, Delay (\d+) ms, Set`):
		return lab.Action{Verb: lab.SetLink, Link: clicked, Loss: new(float64(number(1))), Delay: new(float64(number(2)))}
	case is(`Ping (\S+), (\d+) bytes, (\d+) times?`):
		return lab.Action{Verb: lab.Ping, Node: clicked, Target: fields[1], Size: number(2), Count: number(3)}
	case is(`Download from (\S+), (\d+) kB, (\w+)`):
		return lab.Action{Verb: lab.Download, Node: clicked, Target: fields[1], Size: 1000 * number(2), Congestion: strings.ToLower(fields[3])}
	}
	require.FailNow(t, "the lab has no such control", control)
	return lab.Action{}
}
