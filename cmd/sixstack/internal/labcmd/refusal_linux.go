package labcmd

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"
)

// explainRefusal adds to a failure to make or use namespaces the setting that is
// to blame, and what would lift it. root is the file system, for /proc.
func explainRefusal(err error, root fs.FS) error {
	return noShellError{fmt.Errorf("%w. %s", err, blame(err, root))}
}

func blame(err error, root fs.FS) string {
	read := func(path string) string {
		text, _ := fs.ReadFile(root, path) // most systems have only some of these
		return strings.TrimSpace(string(text))
	}
	exists := func(path string) bool {
		_, err := fs.Lstat(root, path)
		return err == nil
	}
	for _, kind := range []string{"user", "mnt", "net", "pid", "uts"} {
		if setting := "max_" + kind + "_namespaces"; read("proc/sys/user/"+setting) == "0" {
			return fmt.Sprintf("The setting user.%s is 0; to allow them: sudo sysctl -w user.%[1]s=1000", setting)
		}
	}
	switch {
	case !exists("proc/self"):
		return "The lab starts itself again through /proc, which is not mounted; mount it: sudo mount -t proc proc /proc"
	case !exists("proc/self/ns/user"):
		return "This kernel has no user namespaces; use one that is built with CONFIG_USER_NS"
	case !exists("proc/sys/net/ipv6"):
		return "This kernel runs without IPv6; start it without ipv6.disable=1"
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EUSERS):
		return `A limit on their number is reached, here or outside this container; see "sysctl user", and raise user.max_user_namespaces`
	case read("proc/sys/kernel/unprivileged_userns_clone") == "0":
		return "This system keeps user namespaces for root; to allow them: sudo sysctl -w kernel.unprivileged_userns_clone=1"
	case strings.Contains(read("proc/self/status"), "Seccomp:\t2"):
		return "A seccomp filter is in force, as in Docker; start the container with --security-opt seccomp=unconfined " +
			"--security-opt apparmor=unconfined, or run the lab outside it"
	case read("proc/sys/kernel/apparmor_restrict_unprivileged_userns") == "1":
		return `AppArmor restricts user namespaces, as on Ubuntu since 24.04; give sixstack a profile with the rule "userns,", ` +
			"or allow them for all programs: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0"
	}
	return `A chroot, a sandbox or a security module can forbid this; run the lab where "unshare -Urnm true" succeeds`
}
