package labcmd

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/sixstack/sixstack/cmd/sixstack/internal/lab"
)

const plainMount = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC

func mount(source, target, kind string, flags uintptr, options string) error {
	if err := unix.Mount(source, target, kind, flags, options); err != nil {
		return fmt.Errorf("cannot mount %s: %w", target, err)
	}
	return nil
}

// arrangeMounts gives the lab its own view of processes, interfaces and names.
// All other files stay the user's.
func arrangeMounts() error {
	if err := mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
		return err
	}
	// A container that masks parts of these may mount neither. The network works without.
	if err := errors.Join(mountKernelView("proc", "/proc"), mountSys()); err != nil {
		fmt.Fprintf(os.Stderr, "sixstack lab: ps and /sys may show the outside (%s); "+
			"in Docker, --security-opt systempaths=unconfined mends that\n", strings.ReplaceAll(err.Error(), "\n", "; "))
	}
	if err := errors.Join(replaceEtc(), hideResolvers()); err != nil {
		return err
	}
	reenterWorkingDirectory()
	return nil
}

// reenterWorkingDirectory leaves a directory that a mount has covered, for the lab's
// own of that name or the nearest above it. One that is deleted, or whose path is
// closed to the user, stays.
func reenterWorkingDirectory() {
	outer, err := unix.Getwd()
	if err != nil {
		return
	}
	dir := outer
	for errors.Is(os.Chdir(dir), fs.ErrNotExist) && dir != "/" {
		dir = filepath.Dir(dir)
	}
	if dir != outer {
		fmt.Fprintf(os.Stderr, "sixstack lab: the lab has no %s, and starts in %s\n", outer, dir)
	}
}

// mountKernelView may have to repeat the flags of the mount outside, which are locked.
func mountKernelView(kind, target string) (err error) {
	for _, flags := range []uintptr{0, unix.MS_RDONLY, unix.MS_NOATIME, unix.MS_STRICTATIME} {
		if err = mount(kind, target, kind, plainMount|flags, ""); err == nil {
			break
		}
	}
	return err
}

// beneath returns a path to an open directory that holds after a mount covers it.
func beneath(dir *os.File) string { return fmt.Sprint("/proc/self/fd/", dir.Fd()) }

// mountSys keeps the control groups, from which programs learn their limits.
func mountSys() error {
	groups, err := os.Open("/sys/fs/cgroup")
	if err != nil {
		return mountKernelView("sysfs", "/sys") // There are none to keep.
	}
	defer groups.Close()
	if err := mountKernelView("sysfs", "/sys"); err != nil {
		return err
	}
	return mount(beneath(groups), groups.Name(), "", unix.MS_BIND|unix.MS_REC, "")
}

// replaceEtc makes /etc a directory in memory, with all of the real one's entries but
// three. A mount on /etc/resolv.conf alone would not do: that may be missing or a
// dangling link, and the mount goes when a network manager outside replaces the file.
func replaceEtc() error {
	etc, err := os.Open("/etc")
	if err != nil {
		return err
	}
	defer etc.Close()
	entries, err := etc.ReadDir(-1)
	if err != nil {
		return err
	}
	nsswitch, _ := os.ReadFile("/etc/nsswitch.conf") // musl has none
	own := map[string]string{
		"resolv.conf":   resolver{}.String(),
		"nsswitch.conf": withPlainHosts(string(nsswitch)),
		"hosts":         "127.0.0.1 localhost\n::1 localhost " + lab.MachineName + "\nff02::1 ip6-allnodes\nff02::2 ip6-allrouters\n",
	}
	if err := mount("lab", "/etc", "tmpfs", plainMount, "mode=755,size=16m"); err != nil {
		return err
	}
	for _, e := range entries {
		if _, replaced := own[e.Name()]; replaced {
			continue
		}
		err := mirror(filepath.Join(beneath(etc), e.Name()), filepath.Join("/etc", e.Name()), e.Type())
		if err != nil && !errors.Is(err, fs.ErrNotExist) { // it may have gone since
			return err
		}
	}
	for name, text := range own {
		err = errors.Join(err, writePublic(filepath.Join("/etc", name), text))
	}
	return err
}

func mirror(from, to string, kind fs.FileMode) (err error) {
	switch kind {
	case fs.ModeSymlink:
		target, err := os.Readlink(from)
		if err != nil {
			return err
		}
		return os.Symlink(target, to)
	case fs.ModeDir:
		err = os.Mkdir(to, 0o700)
	default:
		err = os.WriteFile(to, nil, 0o600)
	}
	if err != nil {
		return err
	}
	return mount(from, to, "", unix.MS_BIND|unix.MS_REC, "")
}

// writePublic replaces a file in one step, since a program may be reading it.
func writePublic(path, text string) error {
	const public = 0o644
	next := path + ".new"
	if err := errors.Join(os.WriteFile(next, []byte(text), public), os.Chmod(next, public)); err != nil { // whatever the umask
		return err
	}
	return os.Rename(next, path)
}

// withPlainHosts changes an nsswitch.conf so that names are asked of no daemon,
// such as systemd-resolved or Avahi, which would look them up outside.
func withPlainHosts(nsswitch string) string {
	var kept strings.Builder
	for line := range strings.Lines(nsswitch) {
		if database, _, _ := strings.Cut(line, ":"); strings.TrimSpace(database) != "hosts" {
			kept.WriteString(line)
		}
	}
	return "hosts: files dns\n" + kept.String()
}

// hideResolvers covers the sockets of those daemons, and the system bus, over which
// they answer too. The C library asks nscd whatever nsswitch.conf says.
func hideResolvers() (err error) {
	for _, run := range []string{"/run", "/var/run"} {
		for _, daemon := range []string{"nscd", "systemd/resolve", "avahi-daemon", "dbus"} {
			dir := filepath.Join(run, daemon)
			if mayHoldSockets(dir) {
				err = errors.Join(err, mount("lab", dir, "tmpfs", plainMount|unix.MS_RDONLY, "mode=755"))
			}
		}
	}
	return err
}

// mayHoldSockets is false for a directory that the user cannot reach, and so
// neither use nor cover.
func mayHoldSockets(dir string) bool {
	if _, err := os.Stat(dir); err != nil {
		return false
	}
	entries, err := os.ReadDir(dir)
	return len(entries) > 0 || errors.Is(err, fs.ErrPermission)
}
