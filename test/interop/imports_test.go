package interop_test

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// importRules hold for all that a package depends on, directly or not. Tests
// may import anything. Our own packages are written from "./".
var importRules = []struct{ why, from, except, never string }{
	{why: "common is the standard library alone", from: `\./common`, never: `\./.*|[^/]+\.[^/]+/.*`},
	{why: "a protocol does not know the stack", from: `\./(ipv6|icmpv6|nd|udp|tcp|tun)(/.*)?`, never: `\./(stack)?`},
	{why: "the stack knows DHCPv6 only through common", from: `\./(stack|ipv6|icmpv6|nd|udp|tcp|tun)(/.*)?`, never: `\./dhcpv6(/.*)?`},
	{why: "DHCPv6 knows a stack only through common", from: `\./dhcpv6(/.*)?`, never: `\./(stack|ipv6|icmpv6|nd|udp|tcp|tun)?`},
	{
		why: "gVisor's API moves", from: `.*`, never: `gvisor\.dev/.*`,
		except: `\./(dhcpv6/gvisor|examples/[^/]*gvisor[^/]*|test/bench)(/.*)?`,
	},
	{
		why: "these are for the command only", from: `.*`, never: `github\.com/(spf13|pelletier|prometheus)/.*`,
		except: `\./(cmd|internal)/.*`, // a library package that used such an internal one would be caught itself
	},
	{why: "test helpers stay in tests", from: `.*`, except: `\./(internal|examples|test)/.*`, never: `testing|github\.com/stretchr/.*|\./internal/testkit/.*`},
}

func importViolations(listing string) (found []string) {
	whole := func(pattern string) *regexp.Regexp { return regexp.MustCompile("^(" + pattern + ")$") }
	listing = regexp.MustCompile(regexp.QuoteMeta(module)+"/?").ReplaceAllString(listing, "./")
	for _, rule := range importRules {
		from, except, never := whole(rule.from), whole(rule.except), whole(rule.never)
		for line := range strings.Lines(listing) {
			names := strings.Fields(line)
			if !from.MatchString(names[0]) || except.MatchString(names[0]) {
				continue
			}
			for _, dependency := range names[1:] {
				if never.MatchString(dependency) {
					found = append(found, names[0]+" depends on "+dependency+", but "+rule.why)
				}
			}
		}
	}
	return found
}

func TestImportsPointOneWay(t *testing.T) {
	t.Parallel()
	for _, system := range []string{"linux", "darwin", "windows"} {
		list := exec.Command("go", "list", "-buildvcs=false", "-e", "-f", `{{.ImportPath}} {{join .Deps " "}}`, module+"/...")
		list.Env = append(list.Environ(), "GOOS="+system)
		out, err := list.Output()
		require.NoError(t, err)
		require.Regexp(t, "(?m)^"+module+"/stack .*/common", string(out), "the listing has the packages and their imports")
		require.Empty(t, importViolations(string(out)), system)
	}
}

func TestImportRulesCanFail(t *testing.T) {
	for _, line := range []string{
		"M/common golang.org/x/sys/unix", "M/nd M/stack", "M/stack M/dhcpv6/client", "M/dhcpv6/server M/udp", "M/dhcpv6 M",
		"M/cmd/sixstack gvisor.dev/gvisor/pkg/tcpip", "M github.com/spf13/cobra", "M/tun testing",
	} {
		require.Len(t, importViolations(strings.ReplaceAll(line, "M", module)), 1, line)
	}
}
