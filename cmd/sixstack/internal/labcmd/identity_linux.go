package labcmd

import (
	"fmt"
	"math"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// identity maps users and groups to themselves, so that the user and their files
// are the same inside.
type identity struct {
	users, groups []syscall.SysProcIDMap
	everyone      bool
}

// identities returns those to try. Only root may map other users, and needs them
// to reach their files.
func identities() []identity {
	only := func(id int) []syscall.SysProcIDMap {
		return []syscall.SysProcIDMap{{ContainerID: id, HostID: id, Size: 1}}
	}
	own := identity{users: only(os.Geteuid()), groups: only(os.Getegid())}
	if os.Geteuid() != 0 {
		return []identity{own}
	}
	return []identity{{existingIDs("/proc/self/uid_map"), existingIDs("/proc/self/gid_map"), true}, own}
}

func existingIDs(path string) (ranges []syscall.SysProcIDMap) {
	text, _ := os.ReadFile(path) // without it there are no user namespaces, as clone will say
	for line := range strings.Lines(string(text)) {
		var first, outside, size uint32
		if _, err := fmt.Sscan(line, &first, &outside, &size); err == nil {
			ranges = append(ranges, syscall.SysProcIDMap{ContainerID: int(first), HostID: int(first), Size: int(min(size, math.MaxInt32))})
		}
	}
	return ranges
}

func (who identity) attributes(shell bool) *syscall.SysProcAttr {
	return &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWPID | unix.CLONE_NEWUTS,
		UidMappings: who.users, GidMappings: who.groups, GidMappingsEnableSetgroups: who.everyone,
		// These count only in the new namespaces. Unless ambient, they would end at exec.
		AmbientCaps: []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_NET_ADMIN, unix.CAP_NET_RAW, unix.CAP_NET_BIND_SERVICE},
		Pdeathsig:   syscall.SIGKILL,
		// A shell's job control must be able to name the group that had the terminal
		// before it. A command stays in ours, with the rest of its pipeline.
		Foreground: shell,
	}
}
