package pgstore

import (
	"context"
	"crypto/sha256"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

const (
	// turnWait allows for a server that was stopped in its turn, and for a search of leases.
	turnWait = time.Minute
	// A server that stands by says every seenInterval that it is there. After
	// absentTime, the next of its group to reserve pools takes its own away, unless it
	// has the claim, with which it may go on after any outage.
	seenInterval = 5 * time.Second
	absentTime   = time.Minute
)

// ErrOverlap means that two groups would lease the same addresses.
var ErrOverlap = errors.New("the pools of two groups overlap")

// holdings is what a server reserves.
type holdings struct {
	ranges []server.Range // merged
	layout
}

// reservation is what this server last reserved.
type reservation struct {
	mu sync.Mutex
	holdings
	seen time.Time // zero before the first
}

// Reserve makes all that the configurations may lease the group's, in place of what
// this server reserved before. If another group has any of it, or one delegates the
// other's subnet, nothing changes, and the error wraps [ErrOverlap].
// A group keeps its pools while it is stopped, and one that
// its servers no longer list until the last lease in it has ended.
//
// Around [server.Server.Update], reserve both the old and the new configuration, and
// then the one in force. Unlike names the group's servers that have other pools.
func (s *Store) Reserve(ctx context.Context, configs ...server.Config) (unlike []string, err error) {
	var h holdings
	for _, config := range configs {
		more, err := config.Ranges()
		if err != nil {
			return nil, err
		}
		h.ranges = merge(append(h.ranges, more...))
		h.add(config)
	}
	s.reservation.mu.Lock()
	defer s.reservation.mu.Unlock()
	return s.reserve(ctx, h)
}

func (s *Store) reserve(ctx context.Context, h holdings) (unlike []string, err error) {
	err = s.reader.do(ctx, turnWait, func(ctx context.Context, conn *pgx.Conn) error {
		return inTurn(ctx, conn, func(tx pgx.Tx) error {
			if err := s.checkOverlap(ctx, tx, h.ranges); err != nil {
				return err
			}
			if err := s.checkSubnets(ctx, tx, h.layout); err != nil {
				return err
			}
			unlike, err = s.replacePools(ctx, tx, h)
			return err
		})
	})
	if err == nil {
		s.reservation.holdings, s.reservation.seen = h, time.Now()
	}
	return unlike, err
}

// keepReservation reserves the pools again if this server was taken for gone, or the
// database has gone back to older ones. Before a takeover it always looks.
func (s *Store) keepReservation(ctx context.Context, takingOver bool) error {
	r := &s.reservation
	r.mu.Lock()
	defer r.mu.Unlock()
	due := takingOver || time.Since(r.seen) >= seenInterval
	if r.seen.IsZero() || !due {
		return nil
	}
	found, err := s.reader.exec(ctx, answerWait,
		`update sixstack.servers set seen = clock_timestamp() where group_name = $1 and name = $2 and digest = $3`, s.group, s.name, r.digest())
	if err == nil && found == 0 {
		_, err = s.reserve(ctx, r.holdings)
	}
	if err == nil {
		r.seen = time.Now()
	}
	return err
}

func (h holdings) digest() []byte {
	sum := sha256.New()
	for _, r := range h.ranges {
		sum.Write(r.First.AsSlice())
		sum.Write(r.Last.AsSlice())
	}
	for _, p := range slices.Concat(h.subnets, h.delegated) {
		sum.Write(p.AppendTo(nil))
	}
	return sum.Sum(nil)
}

// merge sorts ranges, and joins those that overlap.
func merge(ranges []server.Range) (merged []server.Range) {
	slices.SortFunc(ranges, func(a, b server.Range) int { return a.First.Compare(b.First) })
	for _, r := range ranges {
		if last := len(merged) - 1; last < 0 || merged[last].Last.Less(r.First) {
			merged = append(merged, r)
		} else if merged[last].Last.Less(r.Last) {
			merged[last].Last = r.Last
		}
	}
	return merged
}

// overlapping returns the part of a merged list that overlaps r.
func overlapping(merged []server.Range, r server.Range) []server.Range {
	from, _ := slices.BinarySearchFunc(merged, r.First, func(m server.Range, first netip.Addr) int { return m.Last.Compare(first) })
	to := from
	for to < len(merged) && !r.Last.Less(merged[to].First) {
		to++
	}
	return merged[from:to]
}

// foreignPool is a pool of another group.
type foreignPool struct {
	Group  string
	Listed bool // by one of its servers
	server.Range
}

func (s *Store) checkOverlap(ctx context.Context, tx pgx.Tx, ours []server.Range) error {
	rows, _ := tx.Query(ctx, `select group_name, bool_or(server is not null) as listed, first, last from sixstack.pools
		where group_name <> $1 group by group_name, first, last order by listed desc, first`, s.group) // The rows have its error.
	foreign, err := pgx.CollectRows(rows, pgx.RowToStructByPos[foreignPool])
	if err != nil {
		return err
	}
	for _, theirs := range foreign {
		common := overlapping(ours, theirs.Range)
		if len(common) == 0 {
			continue
		}
		if theirs.Listed {
			return refuse("%w: %v-%v of %q and %v-%v of %q, in the %s; change one, or use the same group, or retire the other",
				ErrOverlap, common[0].First, common[0].Last, s.group, theirs.First, theirs.Last, theirs.Group, s.where)
		}
		if err := s.checkVacated(ctx, tx, theirs, common); err != nil {
			return err
		}
	}
	return nil
}

// checkVacated looks for the other group's leases in the part of its former pool that is wanted.
func (s *Store) checkVacated(ctx context.Context, tx pgx.Tx, theirs foreignPool, wanted []server.Range) error {
	firsts, lasts := ends(wanted)
	// The search reads all their leases, so it is not repeated for what is ours already.
	var isOurs bool
	err := tx.QueryRow(ctx, `select bool_and(exists (
			select from sixstack.pools ours where group_name = $1 and server is not null
				and ours.first <= greatest(wanted.first, $4) and ours.last >= least(wanted.last, $5)))
		from unnest($2::inet[], $3::inet[]) wanted (first, last)`, s.group, firsts, lasts, theirs.First, theirs.Last).Scan(&isOurs)
	if err != nil || isOurs {
		return err
	}
	var count int
	var until string
	err = tx.QueryRow(ctx, `select count(*), coalesce(max(valid_until)::text, '') from sixstack.leases
		where group_name = $1 and valid_until > clock_timestamp() and exists (
			select from unnest($2::inet[], $3::inet[]) wanted (first, last)
			where set_masklen(address, 128) <= last and set_masklen(broadcast(address), 128) >= first)`,
		theirs.Group, firsts, lasts).Scan(&count, &until)
	if err != nil || count == 0 {
		return err
	}
	return refuse("%w: %q has given up %v-%v, but has leases there (%d, the last until %s); wait for them to end, or delete them",
		ErrOverlap, theirs.Group, theirs.First, theirs.Last, count, until)
}

func ends(ranges []server.Range) (firsts, lasts []netip.Addr) {
	for _, r := range ranges {
		firsts, lasts = append(firsts, r.First), append(lasts, r.Last)
	}
	return firsts, lasts
}

func (s *Store) replacePools(ctx context.Context, tx pgx.Tx, h holdings) (unlike []string, err error) {
	firsts, lasts := ends(h.ranges)
	var b pgx.Batch
	b.Queue(`delete from sixstack.servers where group_name = $1 and name <> $2 and seen < clock_timestamp() - $3::interval
		and name is distinct from (select holder from sixstack.groups where name = $1)`, s.group, s.name, absentTime)
	b.Queue(`update sixstack.pools set server = null where group_name = $1
		and server not in (select name from sixstack.servers where group_name = $1 and name <> $2)`, s.group, s.name)
	b.Queue(`insert into sixstack.pools select $1, $2, unnest($3::inet[]), unnest($4::inet[])`, s.group, s.name, firsts, lasts)
	// A former pool needs one row, and none while it is listed.
	b.Queue(`delete from sixstack.pools where server is null and ctid in (
		select ctid from (
			select ctid, row_number() over (partition by first, last order by server nulls last) as nth from sixstack.pools where group_name = $1
		) pools where nth > 1)`, s.group)
	b.Queue(`with lists as (
			select name, array(select (first, last)::text from sixstack.pools where group_name = $1 and server = name order by first) as pools
			from (select name from sixstack.servers where group_name = $1 union select $2) names
		)
		select array(select name from lists where pools <> (select pools from lists where name = $2) order by name)`, s.group, s.name).
		QueryRow(func(row pgx.Row) error { return row.Scan(&unlike) })
	// This comes last, since the renewal of a claim waits for the row.
	b.Queue(`insert into sixstack.servers values ($1, $2, clock_timestamp(), $3, $4, $5) on conflict (group_name, name) do update
		set seen = excluded.seen, digest = excluded.digest, subnets = excluded.subnets, delegated = excluded.delegated`,
		s.group, s.name, h.digest(), h.subnets, h.delegated)
	err = tx.SendBatch(ctx, &b).Close()
	return unlike, err
}
