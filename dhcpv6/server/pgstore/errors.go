package pgstore

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

// These are from appendix A of PostgreSQL's manual.
const (
	invalidAuthorization  = "28000"
	invalidPassword       = "28P01"
	invalidCatalogName    = "3D000"
	insufficientPrivilege = "42501"
	invalidName           = "42602"
	undefinedObject       = "42704"
)

// refusal is an error of ours, that says nothing against the connection.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

func refuse(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }

// explain puts an error on one line. It wraps [server.ErrStoreUnavailable] unless
// the URL or the user's rights are to blame.
func (s *session) explain(err error) error {
	where := describe(s.config)
	if s.closed.Err() != nil {
		return fmt.Errorf("%s: %w", where, net.ErrClosed)
	}
	if errors.Is(err, context.Canceled) {
		return fmt.Errorf("%s: %w", where, context.Canceled)
	}
	if mistake := asMistake(where, err); mistake != nil {
		return mistake
	}
	return fmt.Errorf("%w: %s: %s", server.ErrStoreUnavailable, where, causeOf(err))
}

// asMistake returns nil unless it is for the user to cure err.
func asMistake(where string, err error) error {
	refused, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		return nil
	}
	switch refused.Code {
	case invalidAuthorization, invalidPassword:
		return fmt.Errorf("%s: %s; check the user, the password (PGPASSWORD, ~/.pgpass) and pg_hba.conf", where, refused.Message)
	case invalidCatalogName:
		return fmt.Errorf("%s does not exist; make it with createdb", where)
	case insufficientPrivilege:
		return fmt.Errorf("%s: %s; make the user the owner of the database, or of its schema sixstack", where, refused.Message)
	case invalidName, undefinedObject:
		if _, connecting := errors.AsType[*pgconn.ConnectError](err); connecting {
			// Its name may be the tail of a password.
			return fmt.Errorf("%s: the URL has a parameter that PostgreSQL does not know; %s", where, urlForm)
		}
	}
	return nil
}

func causeOf(err error) string {
	if refused, ok := errors.AsType[*pgconn.PgError](err); ok {
		return refused.Message
	}
	if errors.Is(err, context.DeadlineExceeded) || pgconn.Timeout(err) {
		return "it does not answer"
	}
	if network, ok := errors.AsType[*net.OpError](err); ok {
		return network.Err.Error()
	}
	if _, ok := errors.AsType[*pgconn.ConnectError](err); ok {
		return strings.Join(strings.Fields(err.Error()), " ")
	}
	cause, _, _ := strings.Cut(err.Error(), "\n")
	return cause
}
