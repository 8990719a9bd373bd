package layout

import (
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/programs"
)

const module = "github.com/sixstack/sixstack"

// A rule forbids the packages that match from, but not except, to depend on one
// that matches never, but not allow. Our own packages are written from "./".
// Files that end in _test.go may import anything.
type rule struct {
	why                        string
	from, except, never, allow string
	// direct looks only at a package's own imports, and not at theirs.
	direct bool
	// broken lists imports, each as "importer imported", that break this rule.
	broken []string
}

const (
	protocols = `(ipv6|icmpv6|nd|udp|tcp|tun)(/.*)?`
	wireguard = `\./tun/wireguard` // returns a whole Host, and so stands above the root
	pgstore   = `\./dhcpv6/server/pgstore`
	ground    = `\./internal/[^/]+`
	engine    = `\./internal/router`
	testkit   = `\./internal/testkit/.*`
)

var rules = []rule{
	{
		why: "common is the standard library alone", from: `\./common`, never: `\./.*|[^/]+\.[^/]+/.*`,
		broken: []string{"./common golang.org/x/sys/unix", "./common ./internal/timers"},
	},
	{
		why: "a protocol does not know the stack", from: `\./` + protocols, except: wireguard, never: `\./(stack)?`,
		broken: []string{"./nd ./stack", "./tcp/internal/machine ./"},
	},
	{
		why: "the stack knows DHCPv6 only through common", from: `\./(stack(/.*)?|` + protocols + `)`, except: wireguard, never: `\./dhcpv6(/.*)?`,
		broken: []string{"./stack ./dhcpv6/client", "./tcp/internal/machine ./dhcpv6"},
	},
	{
		why: "DHCPv6 knows a stack only through common", from: `\./dhcpv6(/.*)?`, never: `\./(stack|` + protocols + `)?`,
		broken: []string{"./dhcpv6/server ./udp", "./dhcpv6 ./"},
	},
	{
		why: "gVisor's API moves", from: `.*`, never: `gvisor\.dev/.*`,
		except: `\./(dhcpv6/gvisor|examples/[^/]*gvisor[^/]*|test/bench)(/.*)?`,
		broken: []string{"./cmd/sixstack gvisor.dev/gvisor/pkg/tcpip"},
	},
	{
		why: "these are for the command only", from: `.*`, except: `\./cmd/.*`, never: `github\.com/(spf13|pelletier|prometheus)/.*`,
		broken: []string{"./ github.com/spf13/cobra", "./internal/timers github.com/prometheus/client_golang/prometheus"},
	},
	{
		why: "one package speaks to systemd", direct: true, from: `.*`, except: `\./cmd/sixstack/internal/cli`, never: `github\.com/coreos/go-systemd/.*`,
		broken: []string{"./cmd/sixstack github.com/coreos/go-systemd/v22/daemon", "./ github.com/coreos/go-systemd/v22/daemon"},
	},
	{
		why: "one package speaks to wireguard-go", from: `.*`, except: wireguard + `|` + testkit + `|\./test/.*`, never: `golang\.zx2c4\.com/.*`,
		broken: []string{"./ golang.zx2c4.com/wireguard/tun", "./tun golang.zx2c4.com/wireguard/tun"},
	},
	{
		why: "one package speaks to PostgreSQL", direct: true, from: `.*`, except: pgstore, never: `github\.com/jackc/.*`,
		broken: []string{"./cmd/sixstack/internal/leases github.com/jackc/pgx/v5", "./internal/testkit/netlab github.com/jackc/pgx/v5/pgconn"},
	},
	{
		why: "only those who ask for it link a database", from: `.*`, except: pgstore + `|\./cmd/.*|\./test/.*`, never: `github\.com/jackc/.*`,
		broken: []string{"./ github.com/jackc/pgx/v5", "./dhcpv6/server github.com/jackc/pgx/v5"},
	},
	{
		why: "test helpers stay in tests", from: `.*`, never: `testing|github\.com/stretchr/.*|` + testkit,
		except: testkit + `|\./test/.*|\./examples/tap-lab`,
		broken: []string{
			"./tun testing", "./cmd/sixstack ./internal/testkit/netlab", "./examples/fetch ./internal/testkit/netlab",
			"./internal/router ./internal/testkit/pair",
		},
	},
	{
		why: "ground stands only on ground", from: ground, except: engine, never: `\./.*`, allow: ground + `|\./common`,
		broken: []string{
			"./internal/services ./", "./internal/services ./udp", "./internal/timers ./dhcpv6", "./internal/socket ./internal/router/subnets",
		},
	},
	{
		why: "test/ is the roof", from: `.*`, except: `\./test/.*`, never: `\./test(/.*)?`,
		broken: []string{"./examples/gvisor ./test/bench/netstack", "./internal/testkit/pair ./test/bench/netstack"},
	},
	{
		why: "the router's engine is below the root", from: engine + `(/.*)?`, never: `\./`,
		broken: []string{"./internal/router ./", "./internal/router/firewall ./"},
	},
	{
		why: "only the root and the command use the router's engine", direct: true,
		from: `.*`, except: `\./|\./cmd/.*|` + engine + `(/.*)?`, never: engine + `(/.*)?`,
		broken: []string{"./internal/timers ./internal/router", "./dns ./internal/router/leasenames", "./examples/scenarios ./internal/router"},
	},
	{
		why: "the root wires the engine, and leaves its parts to it", direct: true, from: `\./`, never: engine + `/.*`,
		broken: []string{"./ ./internal/router/firewall"},
	},
}

func matches(pattern string) func(string) bool {
	return regexp.MustCompile("^(" + pattern + ")$").MatchString
}

// pkg is a package of ours, with its own imports and all that it depends on.
type pkg struct {
	name          string
	imports, deps []string
}

func violations(packages []pkg) (found []string) {
	for _, r := range rules {
		from, except, never, allow := matches(r.from), matches(r.except), matches(r.never), matches(r.allow)
		for _, p := range packages {
			if !from(p.name) || except(p.name) {
				continue
			}
			used := p.deps
			if r.direct {
				used = p.imports
			}
			for _, other := range used {
				if never(other) && !allow(other) {
					found = append(found, p.name+" depends on "+other+", but "+r.why)
				}
			}
		}
	}
	return found
}

// strays returns the packages under internal/ that are of none of its three kinds.
func strays(packages []pkg) (found []string) {
	known := matches(ground + `|` + engine + `/.*|` + testkit)
	for _, p := range packages {
		if strings.HasPrefix(p.name+"/", "./internal/") && !known(p.name) {
			found = append(found, p.name)
		}
	}
	return found
}

func list(t *testing.T, system string) (packages []pkg) {
	const format = `{{.ImportPath}};{{join .Imports " "}};{{join .Deps " "}}`
	cmd := exec.Command("go", "list", "-buildvcs=false", "-e", "-f", format, module+"/...")
	cmd.Env = append(cmd.Environ(), "GOOS="+system)
	out, err := cmd.Output()
	require.NoError(t, err)
	for line := range strings.Lines(strings.NewReplacer(module+"/", "./", module, "./").Replace(string(out))) {
		fields := strings.Split(line, ";")
		packages = append(packages, pkg{fields[0], strings.Fields(fields[1]), strings.Fields(fields[2])})
	}
	return packages
}

func TestImportsPointOneWay(t *testing.T) {
	programs.NoticeChanges(t)
	for _, system := range []string{"linux", "darwin", "windows"} {
		packages := list(t, system)
		require.True(t, slices.ContainsFunc(packages, func(p pkg) bool {
			return p.name == "./stack" && slices.Contains(p.imports, "./common") && slices.Contains(p.deps, "./common")
		}), "the listing has the packages and their imports")
		require.Empty(t, violations(packages), system)
		require.Empty(t, strays(packages), "internal/ holds ground, router/ and testkit/; what only X uses goes in X/internal")
	}
}

func TestImportRulesCanFail(t *testing.T) {
	for _, r := range rules {
		require.NotEmpty(t, r.broken, r.why)
		for _, line := range r.broken {
			name, other, _ := strings.Cut(line, " ")
			found := violations([]pkg{{name, []string{other}, []string{other}}})
			require.Contains(t, found, name+" depends on "+other+", but "+r.why)
		}
	}
	for _, name := range []string{"./internal", "./internal/tcp/machine"} {
		require.Len(t, strays([]pkg{{name: name}}), 1, name)
	}
}
