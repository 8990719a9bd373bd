package compat

import (
	"go/ast"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// Only a command with a link, and so with root, gives metrics, runs a hook or
// reports most events. The tests here make do with the strings in the source.

// texts returns the constant strings in a piece of source.
func (s source) texts(root ast.Node) (found []string) {
	for node := range ast.Preorder(root) {
		if text, ok := s.text(node); ok {
			found = append(found, text)
		}
	}
	return found
}

// spelled returns the strings that begin with prefix, and in each file that has
// the prefix by itself, the names that its other strings would make with it.
func spelled(sources []source, prefix string) (names []string) {
	for _, s := range sources {
		for _, file := range s.files {
			texts := s.texts(file)
			joins := slices.Contains(texts, prefix)
			for _, text := range texts {
				if strings.HasPrefix(text, prefix) {
					names = append(names, text)
				} else if joins {
					names = append(names, prefix+text)
				}
			}
		}
	}
	return names
}

func lostMetrics(t *testing.T, sources []source) []string {
	var names []string
	for _, series := range stored(t, "metrics.txt") {
		name, _, _ := strings.Cut(series, "{")
		names = append(names, name)
	}
	// A command names its metrics, and package cli puts the program's name before them.
	var today []string
	if slices.Contains(spelled(sources, "sixstack_"), "sixstack_") {
		for _, name := range spelled(sources, "dhcpv6_") {
			today = append(today, "sixstack_"+name)
		}
	}
	return lost(slices.Compact(names), today)
}

func lostVariables(t *testing.T, sources []source) []string {
	var names []string
	for _, name := range stored(t, "hook.txt") {
		names = append(names, strings.TrimRight(name, "0123456789")) // an option's code
	}
	return lost(names, spelled(sources, "SIXSTACK_"))
}

// lostKinds is for the events that have no type of their own.
func lostKinds(t *testing.T, sources []source) []string {
	var today []string
	for _, s := range sources {
		if strings.HasPrefix(s.pkg.Path(), module+"/cmd/") || s.pkg.Name() == "trace" {
			for _, file := range s.files {
				today = append(today, s.texts(file)...)
			}
		}
	}
	return lost(stored(t, "kinds.txt"), today)
}

func TestSpellings(t *testing.T) {
	sources := loadSource(t)
	assert.Empty(t, lostMetrics(t, sources), "released metrics")
	assert.Empty(t, lostVariables(t, sources), "released hook variables")
	assert.Empty(t, lostKinds(t, sources), "released kinds of event")
}

func TestSpellingsCanFail(t *testing.T) {
	sources := loadSource(t, `pool_used"`, `pool_taken"`, `REASON"`, `CAUSE"`, `"hook-failed"`, `"hook-error"`)
	assert.Equal(t, []string{"sixstack_dhcpv6_pool_used"}, lostMetrics(t, sources))
	assert.Equal(t, []string{"SIXSTACK_REASON"}, lostVariables(t, sources))
	assert.Equal(t, []string{"hook-failed"}, lostKinds(t, sources))
}
