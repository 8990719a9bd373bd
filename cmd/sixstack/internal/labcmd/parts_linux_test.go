package labcmd

import (
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"
)

func TestRefusalNamesTheSettingToBlame(t *testing.T) {
	for _, c := range []struct {
		err        error
		file, text string // without a text, the file is missing
		cure       string
	}{
		{syscall.ENOSPC, "proc/sys/user/max_user_namespaces", "0\n", "sysctl -w user.max_user_namespaces=1000"},
		{syscall.ENOSPC, "proc/sys/user/max_net_namespaces", "0\n", "sysctl -w user.max_net_namespaces=1000"},
		{syscall.ENOSPC, "proc/sys/user/max_user_namespaces", "7\n", "raise user.max_user_namespaces"},
		{syscall.EPERM, "proc/sys/kernel/unprivileged_userns_clone", "0\n", "unprivileged_userns_clone=1"},
		{syscall.EACCES, "proc/sys/kernel/apparmor_restrict_unprivileged_userns", "1\n", `"userns,"`},
		{syscall.EPERM, "proc/self/status", "NoNewPrivs:\t0\nSeccomp:\t2\n", "seccomp=unconfined"},
		{syscall.EINVAL, "proc/self/ns/user", "", "CONFIG_USER_NS"},
		{syscall.EAFNOSUPPORT, "proc/sys/net/ipv6", "", "ipv6.disable=1"},
		{syscall.EPERM, "proc/sys/kernel/unprivileged_userns_clone", "1\n", "unshare -Urnm true"},
	} {
		root := fstest.MapFS{"proc/self/status": {Data: []byte("Seccomp:\t0\n")}, "proc/self/ns/user": {}, "proc/sys/net/ipv6": {}}
		if root[c.file] = (&fstest.MapFile{Data: []byte(c.text)}); c.text == "" {
			delete(root, c.file)
		}
		err := explainRefusal(c.err, root)
		require.ErrorContains(t, err, c.err.Error())
		require.ErrorContains(t, err, c.cure)
	}
}

func option(kind, lifetime byte, body string) []byte {
	return append([]byte{kind, 0, 0, 0, 0, 0, 0, lifetime}, body...)
}

func TestResolverFollowsAdvertisements(t *testing.T) {
	servers := string(slices.Concat(netip.MustParseAddr("fe80::1").AsSlice(), netip.MustParseAddr("2001:db8::53").AsSlice()))
	r := resolver{}.hear(option(optionRDNSS, 60, servers)).hear(option(optionDNSSL, 60, "\x04home\x04arpa\x00\x03net\x00\x00\x00"))
	require.Regexp(t, "\nnameserver fe80::1%eth0\nnameserver 2001:db8::53\nsearch home.arpa net\n$", r.String())
	require.Equal(t, r, r.hear([]byte{optionRDNSS, 1}).hear(option(38, 60, "other")))
	require.NotContains(t, r.hear(option(optionRDNSS, 0, servers)).String(), "nameserver")
	require.Empty(t, r.hear(option(optionRDNSS, 60, servers[:15])).servers)
	for _, bad := range []string{"\x0ba\noptions x\x00", "\x09cut", "\xc0\x00"} {
		require.Empty(t, r.hear(option(optionDNSSL, 60, bad)).search, "%q", bad)
	}
}

func TestOnlyTheSourcesOfHostNamesChange(t *testing.T) {
	require.Equal(t, "hosts: files dns\npasswd: sss files\n#hosts: db\n", withPlainHosts("passwd: sss files\n hosts :\tresolve [!UNAVAIL=return]\n#hosts: db\n"))
	require.Equal(t, "hosts: files dns\n", withPlainHosts(""))
}

func TestEnvironmentLeadsNowhereElse(t *testing.T) {
	outer := []string{"HOME=/home/a_proxy", "https_proxy=x", "ALL_PROXY=x", "RES_OPTIONS=ndots:0", ordersVariable + "={}", "SIXSTACK_LAB=old"}
	require.Equal(t, []string{"HOME=/home/a_proxy", "SIXSTACK_LAB=new"}, environment(outer, "new"))
}
