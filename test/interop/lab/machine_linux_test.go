package lab

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sixstack/sixstack/internal/testkit/programs"
)

func TestLinuxIsAMachineOnTheLAN(t *testing.T) {
	t.Parallel()
	for device, computer := range map[string]string{
		"tap":  withTAP + ownEtc + "ln -s ../run/systemd/resolve/stub-resolv.conf /etc/resolv.conf; ",
		"veth": noTAP + ownEtc,
	} {
		t.Run(device, func(t *testing.T) {
			t.Parallel()
			r := start(t, computer+asNobody, "--", "sh")
			// The first commands wait for nothing.
			require.Contains(t, r.sh("ping -c1 -W20 nas"), "from nas.home.arpa (2001:db8:")
			require.Equal(t, "Hello, 2001:db8:0:e00:0:ff:fe00:6", r.sh("curl -sS http://www.example.net/"))
			require.Contains(t, r.sh("ip -6 neigh"), "router")
			require.Contains(t, r.sh("ip -d link show eth0"), " "+device+" ")
			require.Equal(t, "Hello, 192.0.2.1", r.sh("curl -sS http://legacy.example.net/"))
			require.Equal(t, "300000", r.sh("curl -sS http://nas:8080/bytes/300000 | wc -c"))
			r.sh("ping -c1 -W20 -s3000 nas")
			r.sh("setpriv --ambient-caps=-all --inh-caps=-all --no-new-privs ping -c1 -W20 router")

			checkSurroundings(r)
			checkFacts(r)
			checkActions(r)
			r.press("exit 42\n")
			require.Equal(t, 42, r.exitCode())
			require.Regexp(t, `^The lab's page is at \S+\n$`, r.stderr.String())
		})
	}
}

func checkSurroundings(r *run) {
	t := r.t
	require.Equal(t, "nobody linux", r.sh("echo $(id -un) $(uname -n)"))
	require.Equal(t, "eth0 lo", r.sh("echo $(ls /sys/class/net)"))
	require.Equal(t, "sixstack-lab sh", r.sh("ps -o args= 1"))
	require.Empty(t, r.sh("ls /run/nscd"))
	require.Regexp(t, `nameserver fe80::\S+%eth0\nsearch home.arpa example.net$`, r.sh("cat /etc/resolv.conf"))
	inherited, err := exec.Command("ls", "/proc/self/fd").Output()
	require.NoError(t, err)
	require.ElementsMatch(t, strings.Fields(string(inherited)), strings.Fields(r.sh("ls /proc/self/fd")), "the lab's descriptors are its own")
	r.sh("! umount /etc/passwd")
	require.Contains(t, r.sh(`curl -sS "$SIXSTACK_LAB"; echo "code $?"`), "code 7", "the page listens outside")

	outside := fmt.Sprintf("/proc/%d/root/etc/", r.cmd.Process.Pid)
	hosts, err := os.ReadFile(outside + "hosts")
	require.NoError(t, err)
	require.Equal(t, "::1 nas\n", string(hosts))
	// A network manager replaces the file.
	require.NoError(t, os.WriteFile(outside+"next", []byte("nameserver ::1\n"), 0o644))
	require.NoError(t, os.Rename(outside+"next", outside+"resolv.conf"))
	r.sh("getent hosts nas.home.arpa")
}

func checkFacts(r *run) {
	for _, fact := range []string{
		`"mac":"02:00:00:00:00:06"`,
		`"addr":"2001:db8:0:e00:0:ff:fe00:6","origin":"slaac","state":"preferred","preferred":2\d\d\d,"valid":5\d\d\d`,
		`"addr":"fe80::ff:fe00:6","origin":"link-local","state":"preferred","preferred":-1,"valid":-1`,
		`"prefix":"::/0","router":"fe80::[^"]+","valid":2\d\d\d`,
		`"neighbors":.*"is_router":true`,
		`"search":\["home.arpa"`,
	} {
		r.awaitFact("linux", fact)
	}
	r.sh("bash -c 'exec 3<>/dev/tcp/nas/80; sleep 600' >/dev/null & true")
	r.awaitFact("linux", `"remote":"\[2001:db8:[^"]+\]:80","state":"ESTABLISHED"`)
	require.Regexp(r.t, `Echo Request`, string(r.page("/changes", "")))
}

func checkActions(r *run) {
	r.page("/do", `{"verb":"add-twin","node":"linux"}`)
	r.awaitFact("linux-twin", `"addr":"2001:db8:0:e00:0:ff:fe00:6","origin":"static","state":"duplicate"`)

	r.page("/do", `{"verb":"pull","node":"linux"}`)
	r.until("ip link show eth0 | grep NO-CARRIER")
	r.page("/do", `{"verb":"plug","node":"linux"}`)
	r.until("ping -c1 -W1 nas")

	r.sh("(" + programs.Sixstack(r.t) + " client --iface eth0 --hostname linux --state-dir /etc/lease >/dev/null 2>&1 &)")
	r.awaitFact("linux", `"origin":"dhcp","state":"preferred"`)
	r.until("getent hosts linux.home.arpa")

	r.page("/do", `{"verb":"set-link","link":"access","mtu":1280}`)
	r.page("/do", `{"verb":"renumber"}`)
	r.until("curl -sS -m2 http://www.example.net/ | grep 2001:db8:aaaa:")
	r.until("ping -c1 -W1 -s1400 www.example.net; ip -6 route get 2001:db8::80 | grep 'mtu 1280'")
}

// A container masks parts of /proc and /sys, and then the kernel refuses new mounts of them.
func TestInAContainer(t *testing.T) {
	t.Parallel()
	const masked = "mount --bind -o ro /proc/sys /proc/sys; mount -t tmpfs none /sys/kernel; "
	r := start(t, noTAP+masked+asNobody, "--", "curl", "-sS", "http://www.example.net/")
	require.Zero(t, r.exitCode(), r.stderr.String())
	require.Contains(t, r.stdout.String(), "Hello, 2001:db8:")
	require.Contains(t, r.stderr.String(), "ps and /sys may show the outside")
}

func TestRootKeepsOtherUsersFiles(t *testing.T) {
	t.Parallel()
	const private = "mount -t tmpfs -o uid=65534,mode=700 none /run; echo mine >/run/file; "
	r := start(t, private+`exec "$@"`, "--", "sh", "-c", "id -u; stat -c %u /run; cat /run/file")
	require.Zero(t, r.exitCode(), r.stderr.String())
	require.Equal(t, "0\n65534\nmine\n", r.stdout.String())
}

// A working directory from before the lab's mounts would lead to the files outside.
func TestTheWorkingDirectoryIsTheLabs(t *testing.T) {
	t.Parallel()
	const outerInterface = `set -- unshare -n sh -ec 'ip link add outer type veth; mount -t sysfs none /sys
		cd /sys/class/net/outer; exec "$@"' sh setpriv --reuid 65534 --regid 65534 --clear-groups "$@"; exec "$@"`
	for name, c := range map[string]struct{ script, command, want string }{
		"covered":      {ownEtc + "cd /etc; " + asNobody, "grep -c nas hosts || true", "0\n"},
		"only outside": {outerInterface, "pwd -P; echo *", "/sys/devices/virtual/net\neth0 lo\n"},
		"deleted":      {"mount -t tmpfs none /run; mkdir /run/a; cd /run/a; rmdir /run/a; " + asNobody, "echo ran", "ran\n"},
		"out of reach": {"mount -t tmpfs -o mode=700 none /run; mkdir /run/a; cd /run/a; touch file; " + asNobody, "echo *", "file\n"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := start(t, c.script, "--", "sh", "-c", c.command)
			require.Zero(t, r.exitCode(), r.stderr.String())
			require.Equal(t, c.want, r.stdout.String())
		})
	}
}
