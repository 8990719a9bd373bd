package compat

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func run(t *testing.T, args ...string) (string, error) {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), binary(t), args...).CombinedOutput()
	return string(out), err
}

func mustRun(t *testing.T, args ...string) string {
	t.Helper()
	out, err := run(t, args...)
	require.NoError(t, err, out)
	return out
}

var (
	commandLine = regexp.MustCompile(`(?m)^  ([a-z-]+)  +\S`)
	flagLine    = regexp.MustCompile(`(?m)^  (?:(-\w),|   ) (--[\w-]+)(?: (\S+))?  +(.*)$`)
)

// flagsOf reads a command's help. Each trait of a flag has a line of its own,
// so that a flag may gain a shorthand, a choice or repetition.
func flagsOf(command, help string) (traits []string) {
	for _, m := range flagLine.FindAllStringSubmatch(help, -1) {
		shorthand, name, value, usage := m[1], command+" "+m[2], m[3], m[4]
		for _, form := range formsOf(value) {
			traits = append(traits, name+" takes "+form)
		}
		if shorthand != "" {
			traits = append(traits, name+" is also "+shorthand)
		}
		if strings.Contains(usage, "may be repeated") {
			traits = append(traits, name+" repeats")
		}
	}
	return traits
}

func formsOf(value string) []string {
	switch {
	case value == "":
		return []string{"nothing"}
	case value == strings.ToLower(value):
		return strings.Split(value, "|")
	}
	return []string{value}
}

func TestFlags(t *testing.T) {
	help := mustRun(t, "--help")
	today := flagsOf("sixstack", help)
	for _, m := range commandLine.FindAllStringSubmatch(help, -1) {
		if command := m[1]; command != "help" && command != "completion" { // cobra's own
			today = append(today, flagsOf(command, mustRun(t, command, "--help"))...)
		}
	}
	requireKept(t, released(t, "flags.txt", today), today)
}

func TestFlagsCanFail(t *testing.T) {
	help := mustRun(t, "host", "--help")
	for _, c := range []struct{ from, to, lost string }{
		{"--json", "--jsonl", "host --json takes nothing"},
		{"--mac MAC", "--mac", "host --mac takes MAC"},
		{"eui64|", "", "host --iid takes eui64"},
		{"-h,", "   ", "host --help is also -h"},
	} {
		doctored := strings.ReplaceAll(help, c.from, c.to)
		assert.Equal(t, []string{c.lost}, lost(flagsOf("host", help), flagsOf("host", doctored)))
	}
}

type table = map[string]any

// walkTables visits every table. The entries of an array share a path.
func walkTables(path string, value any, visit func(path string, t table)) {
	switch v := value.(type) {
	case table:
		visit(path, v)
		for _, key := range slices.Sorted(maps.Keys(v)) {
			walkTables(path+key+".", v[key], visit)
		}
	case []any:
		for _, entry := range v {
			walkTables(path, entry, visit)
		}
	}
}

func checkConfig(t *testing.T, command string, document table) (string, error) {
	t.Helper()
	text, err := toml.Marshal(document)
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "config.toml")
	require.NoError(t, os.WriteFile(path, text, 0o600))
	return run(t, command, "--config", path, "--check")
}

func referenceConfig(t *testing.T, command string) (document table) {
	t.Helper()
	require.NoError(t, toml.Unmarshal([]byte(readFile(t, "testdata/"+command+".toml")), &document))
	return document
}

// keysOf puts a stray key in each table of the reference file. The complaint
// lists all the keys that the table can have, which is more than the file shows.
func keysOf(t *testing.T, command string) (keys []string) {
	const stray = "no-such-key-anywhere"
	document, seen := referenceConfig(t, command), map[string]bool{}
	walkTables("", document, func(path string, entry table) {
		if seen[path] {
			return
		}
		seen[path], entry[stray] = true, 0
		defer delete(entry, stray)
		complaint, err := checkConfig(t, command, document)
		require.Error(t, err, "%s%s is accepted, so a lost key would be too", path, stray)
		_, known, found := strings.Cut(lines(complaint)[0], "The keys here are ")
		require.True(t, found, complaint)
		for key := range strings.SplitSeq(known, ", ") {
			keys = append(keys, command+" "+path+key)
		}
	})
	return keys
}

func TestConfigKeys(t *testing.T) {
	today := append(keysOf(t, "server"), keysOf(t, "router")...)
	requireKept(t, released(t, "keys.txt", today), today)
}

func TestReferenceConfigs(t *testing.T) {
	for command, summary := range map[string]string{
		"server": "3 networks, 4 subnets, 2 delegations, 3 static hosts",
		"router": "WAN tap0, LAN tap1 tap2",
	} {
		assert.Contains(t, mustRun(t, command, "--config", "testdata/"+command+".toml", "--check"), summary)
	}
}

func TestConfigsCanFail(t *testing.T) {
	document := referenceConfig(t, "router")
	document["wan"].(table)["slaac"] = true // a key of another table
	complaint, err := checkConfig(t, "router", document)
	require.Error(t, err)
	assert.Contains(t, complaint, "wan.slaac")
	assert.Equal(t, []string{"router wan.slaac"}, lost([]string{"router lan.slaac", "router wan.slaac"}, keysOf(t, "router")))
}

// cells lists the fields of JSON Lines with their rows and values.
func cells(t *testing.T, text string) (list []string) {
	t.Helper()
	for n, line := range lines(text) {
		var row map[string]json.RawMessage
		require.NoError(t, json.Unmarshal([]byte(line), &row))
		for key, value := range row {
			list = append(list, fmt.Sprintf("%d %s %s", n, key, value))
		}
	}
	return list
}

func TestLeasesCommand(t *testing.T) {
	dir := filepath.Join(copyState(t), "forever")
	then := cells(t, readFile(t, filepath.Join(dir, "leases.jsonl")))
	today := mustRun(t, "leases", "--json", "--state-dir", dir)
	requireKept(t, then, cells(t, today))

	doctored := strings.Replace(today, `"state"`, `"status"`, 1)
	assert.Equal(t, []string{`0 state "active"`}, lost(then, cells(t, doctored)), "the check can fail")
}
