package netlab

import (
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing/fstest"
)

// PostgresPassword is that of the user "dhcp", who owns the database "dhcp" and is
// no superuser. Only TCP asks for it.
const PostgresPassword = "hush-9f3a61"

// Postgres is a PostgreSQL cluster of a test's own. It listens on every address of
// its namespace, and on a socket in Dir, which the test reaches from outside.
type Postgres struct {
	// Dir holds the socket, and the cluster in "data".
	Dir string
	// Process is the postmaster, or nil while it is stopped.
	Process *Process

	ns       *Namespace
	bin      string
	uid, gid int
	settings []string
}

// StartPostgres makes a cluster and starts it, with settings such as
// "shared_buffers=256MB". It skips the test if PostgreSQL is not installed.
// The files are in memory if there is room, since a disk that compilers share can
// stall a commit for longer than a server's claim lasts.
func (ns *Namespace) StartPostgres(settings ...string) *Postgres {
	ns.t.Helper()
	const memory, room = "/dev/shm", 2 << 30
	if freeBytes(memory) < room {
		return ns.StartPostgresOnDisk(settings...)
	}
	return ns.startPostgres(memory, settings)
}

// StartPostgresOnDisk is like [Namespace.StartPostgres], for figures that a real disk is to be part of.
func (ns *Namespace) StartPostgresOnDisk(settings ...string) *Postgres {
	ns.t.Helper()
	// Not under TMPDIR, which may be closed to its user, or too long for a socket.
	return ns.startPostgres("/tmp", settings)
}

func (ns *Namespace) startPostgres(parent string, settings []string) *Postgres {
	ns.t.Helper()
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/postgres") // The pattern is sound.
	owner, err := user.Lookup("postgres")
	if len(found) == 0 || err != nil {
		ns.t.Skipf("postgresql is not installed; .ci/run lists the packages")
	}
	p := &Postgres{ns: ns, bin: filepath.Dir(found[len(found)-1]), settings: settings}
	p.uid, _ = strconv.Atoi(owner.Uid) // They are numbers on Linux.
	p.gid, _ = strconv.Atoi(owner.Gid)
	p.Dir, err = os.MkdirTemp(parent, "netlab-postgres-")
	check(ns.t, "make a directory", err)
	ns.t.Cleanup(func() { os.RemoveAll(p.Dir) })
	check(ns.t, "chown", os.Chown(p.Dir, p.uid, p.gid))
	p.makeCluster()
	p.Start()
	return p
}

// newCluster is the files that initdb made for the first test, which the others copy.
var newCluster struct {
	sync.Mutex
	files fstest.MapFS
}

func (p *Postgres) makeCluster() {
	p.ns.t.Helper()
	newCluster.Lock()
	defer newCluster.Unlock()
	data := filepath.Join(p.Dir, "data")
	if newCluster.files != nil {
		check(p.ns.t, "copy the cluster", os.CopyFS(data, newCluster.files))
		p.ns.Run("chown", "-R", fmt.Sprintf("%d:%d", p.uid, p.gid), data)
		check(p.ns.t, "chmod", os.Chmod(data, 0o700))
		return
	}
	p.ns.Run("setpriv", p.asOwner("initdb", "--pgdata", data, "--no-sync", "--locale=C", "--encoding=UTF8", "--username=postgres")...)
	rules := "local all all trust\nhost all all all scram-sha-256\n"
	check(p.ns.t, "write pg_hba.conf", os.WriteFile(filepath.Join(data, "pg_hba.conf"), []byte(rules), 0o600))
	p.Start()
	p.psql("postgres", "postgres", "create user dhcp password '"+PostgresPassword+"'", "create database dhcp owner dhcp")
	p.Stop()
	var err error
	newCluster.files, err = readTree(os.DirFS(data))
	check(p.ns.t, "read the cluster", err)
}

func readTree(dir fs.FS) (fstest.MapFS, error) {
	files := fstest.MapFS{}
	err := fs.WalkDir(dir, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		files[path] = &fstest.MapFile{Mode: entry.Type()}
		if !entry.IsDir() {
			files[path].Data, err = fs.ReadFile(dir, path)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return files, nil
}

// asOwner returns the arguments of setpriv that run one of PostgreSQL's programs.
func (p *Postgres) asOwner(program string, args ...string) []string {
	return append([]string{
		"--reuid", strconv.Itoa(p.uid), "--regid", strconv.Itoa(p.gid), "--clear-groups", "--pdeathsig", "QUIT", filepath.Join(p.bin, program),
	}, args...)
}

// Start starts a cluster that is stopped, and waits until it takes connections.
func (p *Postgres) Start() {
	p.ns.t.Helper()
	args := []string{"-D", filepath.Join(p.Dir, "data"), "-k", p.Dir, "-p", "5432", "-h", "*", "-c", "dynamic_shared_memory_type=mmap"}
	for _, setting := range p.settings {
		args = append(args, "-c", setting)
	}
	process := p.ns.Start("setpriv", p.asOwner("postgres", args...)...)
	p.ns.t.Cleanup(func() { // SIGKILL would leave its shared memory behind.
		process.Signal(syscall.SIGQUIT)
		_ = process.Wait(Patience) // It has ended in any case.
	})
	process.WaitFor(`ready to accept connections`, Patience)
	p.Process = process
}

// Stop shuts the cluster down in good order, without waiting for its clients.
func (p *Postgres) Stop() { p.end(syscall.SIGINT) }

// Crash ends the cluster at once, so that the next start must recover from its log.
func (p *Postgres) Crash() { p.end(syscall.SIGQUIT) }

func (p *Postgres) end(signal os.Signal) {
	p.ns.t.Helper()
	p.Process.Signal(signal)
	check(p.ns.t, "stop PostgreSQL", p.Process.Wait(Patience))
	p.Process = nil
}

// URL leads to the database "dhcp" through the socket, from any namespace.
func (p *Postgres) URL() string {
	return "postgres://dhcp@/dhcp?port=5432&host=" + url.QueryEscape(p.Dir)
}

// URLAt leads there by TCP, to an address of the namespace. It has the password.
func (p *Postgres) URLAt(addr string) string {
	return "postgres://dhcp:" + PostgresPassword + "@" + net.JoinHostPort(addr, "5432") + "/dhcp"
}

// SQL runs statements in the database "dhcp" as its owner, and returns their rows,
// with "|" between the columns.
func (p *Postgres) SQL(statements ...string) string {
	p.ns.t.Helper()
	return p.psql("dhcp", "dhcp", statements...)
}

// AdminSQL is like [Postgres.SQL], as the superuser.
func (p *Postgres) AdminSQL(statements ...string) string {
	p.ns.t.Helper()
	return p.psql("postgres", "dhcp", statements...)
}

func (p *Postgres) psql(role, database string, statements ...string) string {
	p.ns.t.Helper()
	args := []string{"-XqAt", "-v", "ON_ERROR_STOP=1", "-h", p.Dir, "-p", "5432", "-U", role, "-d", database}
	for _, statement := range statements {
		args = append(args, "-c", statement)
	}
	return strings.TrimSpace(p.ns.Run(filepath.Join(p.bin, "psql"), args...))
}
