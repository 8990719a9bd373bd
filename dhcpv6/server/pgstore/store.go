package pgstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

// DefaultGroup is the group of a [Config] that names none.
const DefaultGroup = "default"

// Config says which leases to open.
type Config struct {
	// URL is "postgres://USER@HOST/DATABASE", or the same as key=value pairs. What
	// it leaves out comes from PGPASSWORD, ~/.pgpass and the like, as with psql.
	// No error quotes it.
	URL string
	// Group names the servers that share one DUID and one set of leases.
	Group string
	// Name tells this server from the others of its group, and should be the same
	// after a restart. The default is the host's name.
	Name string
	// MustExist makes neither the schema nor the group. If one is missing, the error
	// wraps [ErrNoGroup], and lists the groups that there are.
	MustExist bool
}

// ErrNoGroup means that a group has never been used, or was retired.
var ErrNoGroup = errors.New("no such group")

// Validate returns the first mistake in c. It does not connect.
func (c Config) Validate() error {
	if err := CheckGroup(c.Group); err != nil {
		return err
	}
	_, err := parseURL(c.URL)
	return err
}

// CheckGroup says why name cannot be a [Config.Group], if so.
func CheckGroup(name string) error {
	const maxLen = 63
	unprintable := !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) })
	if unprintable || len(name) > maxLen || name != strings.TrimSpace(name) {
		return fmt.Errorf("%q cannot name a group; give up to %d printable characters, with no space around them", name, maxLen)
	}
	return nil
}

// Store is the [server.Store] of one group. Its methods are safe for concurrent
// use. It makes up to three connections, and makes them again when they fail. An
// error that may pass by itself wraps [server.ErrStoreUnavailable].
type Store struct {
	group, name, where string
	readTime           time.Duration // maxReadTime, but in tests

	// Commits never wait for a long read, nor for a large request.
	writer, reader, messenger *session
	markClosed                context.CancelFunc

	claiming sync.Mutex
	claim    atomic.Pointer[claim] // nil between claims

	mirror      mirror
	reservation reservation
}

var _ server.Store = (*Store)(nil)

// Open connects, and makes the schema and the group on first use. It claims
// nothing. A schema that is newer is left as it is, with [server.ErrStoreNewer].
func Open(ctx context.Context, c Config) (*Store, error) {
	if err := CheckGroup(c.Group); err != nil {
		return nil, err
	}
	config, err := parseURL(c.URL)
	if err != nil {
		return nil, err
	}
	host, _ := os.Hostname() // There is a name without it.
	closed, markClosed := context.WithCancel(context.Background())
	s := &Store{
		group: cmp.Or(c.Group, DefaultGroup), name: strings.ToValidUTF8(cmp.Or(c.Name, host, "unnamed"), "?"), where: describe(config),
		writer: newSession(closed, c.URL, config), reader: newSession(closed, c.URL, config), messenger: newSession(closed, c.URL, config),
		markClosed: markClosed, readTime: maxReadTime,
	}
	prepare := s.create
	if c.MustExist {
		prepare = s.find
	}
	if err := s.reader.do(ctx, turnWait, prepare); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// String names the group and its database, without the password.
func (s *Store) String() string { return fmt.Sprintf("group %q in the %s", s.group, s.where) }

// Close gives up any claim, and disconnects. What is under way fails, unless it ends
// within two seconds.
func (s *Store) Close() error {
	defer time.AfterFunc(releaseWait, s.markClosed).Stop()
	s.claiming.Lock() // Or the next Commit would take a claim of its own.
	defer s.claiming.Unlock()
	if c := s.claim.Load(); c != nil {
		c.release()
	}
	s.markClosed()
	s.writer.close()
	s.reader.close()
	s.messenger.close()
	return nil
}

func (s *Store) groupIsGone() error {
	return refuse("%w: the %v was retired or dropped; restore it, or restart to begin without leases", ErrNoGroup, s)
}
