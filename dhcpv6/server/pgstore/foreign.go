package pgstore

import (
	"cmp"
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

// ForeignPools returns the pools of the database's other groups, by group, for
// [server.Import.Foreign]. It writes nothing, and the group of c need not exist.
func ForeignPools(ctx context.Context, c Config) (map[string][]server.Range, error) {
	config, err := parseURL(c.URL)
	if err != nil {
		return nil, err
	}
	s := &Store{group: cmp.Or(c.Group, DefaultGroup), where: describe(config), reader: newSession(context.Background(), c.URL, config)}
	defer s.reader.close()
	pools := map[string][]server.Range{}
	err = s.reader.do(ctx, answerWait, func(ctx context.Context, conn *pgx.Conn) error {
		if _, hasTables, err := s.inspect(ctx, conn); err != nil || !hasTables {
			return err
		}
		var p foreignPool
		rows, _ := conn.Query(ctx, `select distinct group_name, first, last from sixstack.pools
			where group_name <> $1 and server is not null order by first`, s.group) // The rows have its error.
		_, err := pgx.ForEachRow(rows, []any{&p.Group, &p.First, &p.Last}, func() error {
			pools[p.Group] = append(pools[p.Group], p.Range)
			return nil
		})
		return err
	})
	return pools, err
}
