package pgstore

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// pollInterval is how often either side looks for the other's message.
	pollInterval = 100 * time.Millisecond
	// wantedTime is how long a request may still be taken after its sender was last heard of.
	wantedTime = 3 * time.Second
	// byteWait is what each byte adds to the time that a message may take.
	byteWait = time.Microsecond
)

// Errors of [Store.Ask].
var (
	// ErrNoServer means that nobody serves the group, and the request was not carried out.
	ErrNoServer = errors.New("no server is serving")
	// ErrOutcomeUnknown means that the request may have been carried out, or may yet be.
	ErrOutcomeUnknown = errors.New("the server did not answer, and may or may not have carried out the request")
)

func transferWait(message []byte) time.Duration {
	return answerWait + time.Duration(len(message))*byteWait
}

// Ask hands a request to the server that serves the group, and returns its answer.
// A request is carried out at most once. After an error that does not wrap
// [ErrOutcomeUnknown], it has not been, and will not be.
func (s *Store) Ask(ctx context.Context, request []byte) ([]byte, error) {
	if holder, err := s.Holder(ctx); err != nil {
		return nil, err
	} else if holder == "" {
		return nil, s.noServer()
	}
	// It is not wanted yet, so nobody takes it even if this arrives after we have given up.
	id := rand.Int64()
	_, err := s.reader.exec(ctx, transferWait(request), `with abandoned as (
			delete from sixstack.requests where wanted_until < clock_timestamp() - interval '1 hour'
		)
		insert into sixstack.requests (id, group_name, wanted_until, request) values ($1, $2, now(), $3)`, id, s.group, request)
	if err != nil {
		return nil, err
	}
	answer, err := s.await(ctx, id)
	untouched := s.withdraw(context.WithoutCancel(ctx), id)
	switch {
	case err == nil || untouched:
		return answer, err
	case errors.Is(err, ErrNoServer) || errors.Is(err, ErrOutcomeUnknown):
		return nil, ErrOutcomeUnknown
	}
	return nil, fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
}

func (s *Store) noServer() error { return fmt.Errorf("%w the %v", ErrNoServer, s) }

// wantAnswer says whether there is an answer, and whether one can still come. A server
// that has the group's row locked is at work, however long ago it renewed its claim.
const wantAnswer = `with wanted as (
		update sixstack.requests set wanted_until = clock_timestamp() + $3::interval
		where id = $1 returning answer is not null as answered, taken_by
	)
	select exists (select from wanted where answered), exists (
		select from wanted, sixstack.groups where name = $2
			and (taken_by = token or taken_by is null and sixstack.is_claimed(groups))
			and (expires > clock_timestamp() - $3::interval or exists (select from pg_locks where transactionid = groups.xmax)))`

func (s *Store) await(ctx context.Context, id int64) (answer []byte, err error) {
	for {
		var answered, pending bool
		if err := s.reader.scan(ctx, wantAnswer, []any{id, s.group, wantedTime}, &answered, &pending); err != nil {
			return nil, err
		}
		switch {
		case answered:
			err = s.reader.do(ctx, bulkWait, func(ctx context.Context, conn *pgx.Conn) error {
				return conn.QueryRow(ctx, `select answer from sixstack.requests where id = $1`, id).Scan(&answer)
			})
			return answer, err
		case !pending:
			return nil, s.noServer()
		case !pause(ctx, pollInterval):
			return nil, ctx.Err()
		}
	}
}

// withdraw deletes a request, and reports whether it is certain that no server took it.
func (s *Store) withdraw(ctx context.Context, id int64) (untouched bool) {
	err := s.reader.scan(ctx, `with gone as (delete from sixstack.requests where id = $1 returning taken_by)
		select exists (select from gone where taken_by is null)`, []any{id}, &untouched)
	return err == nil && untouched
}

// Answer gives the requests of [Store.Ask] to handle, one at a time, whenever this
// store has the claim. Stop waits for the request in hand.
func (s *Store) Answer(handle func(request []byte) []byte) (stop func()) {
	ctx, cancel := context.WithCancel(s.messenger.closed)
	var answering sync.WaitGroup
	answering.Go(func() {
		for pause(ctx, pollInterval) {
			if c := s.claim.Load(); c != nil && s.Held() == nil {
				s.answerOne(ctx, c.token, handle)
			}
		}
	})
	return func() {
		cancel()
		answering.Wait()
	}
}

// takeRequest marks a request before it is carried out, which makes that happen at
// most once. One that we have taken before and not answered was lost on the way, and
// deleting it tells its sender.
const takeRequest = `with lost as (
		delete from sixstack.requests where taken_by = $2 and answer is null
	), taken as (
		update sixstack.requests set taken_by = $2 where id = (
			select id from sixstack.requests
			where group_name = $1 and taken_by is null and wanted_until > clock_timestamp()
				and exists (select from sixstack.groups where name = $1 and token = $2)
			limit 1 for update skip locked)
		returning id, request
	)
	select (select id from taken), coalesce((select length(request) from taken), 0)`

// answerOne leaves failures to the sender, who reports them.
func (s *Store) answerOne(ctx context.Context, token int64, handle func([]byte) []byte) {
	var id *int64
	var size int
	if err := s.messenger.scan(ctx, takeRequest, []any{s.group, token}, &id, &size); err != nil || id == nil {
		return
	}
	ctx = context.WithoutCancel(ctx)
	var request []byte
	err := s.messenger.do(ctx, answerWait+time.Duration(size)*byteWait, func(ctx context.Context, conn *pgx.Conn) error {
		return conn.QueryRow(ctx, `select request from sixstack.requests where id = $1`, id).Scan(&request)
	})
	if err != nil {
		return
	}
	answer := handle(request)
	_, _ = s.messenger.exec(ctx, transferWait(answer),
		`update sixstack.requests set request = null, answer = coalesce($2::bytea, '') where id = $1`, id, answer)
}
