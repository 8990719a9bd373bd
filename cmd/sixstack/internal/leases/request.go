package leases

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"net/netip"

	"github.com/sixstack/sixstack/dhcpv6/server"
)

// A change goes to a running server as one request, through its socket or its
// database, and one answer comes back. Each is this line and then a gob.
const protocol = "sixstack leases 1\n"

var errOtherVersion = errors.New("the server is of another version; use the same version of sixstack as it does")

var errInterrupted = errors.New("interrupted, so nothing was changed")

// request is one change: an import if that is set, and otherwise a deletion.
type request struct {
	Delete netip.Prefix
	Import *server.Import
}

type answer struct {
	Deleted  server.Lease
	Imported server.ImportResult
	Refusal  *server.ImportError
	Error    string
}

// Answerer returns what carries out the requests of "sixstack leases" on a
// running server. It answers once the change is stored.
func Answerer(srv *server.Server) func(request []byte) []byte {
	return func(data []byte) []byte {
		var a answer
		q, err := decode[request](data)
		switch {
		case err != nil:
		case q.Import != nil:
			a.Imported, err = srv.Import(*q.Import)
		default:
			a.Deleted, err = srv.Delete(q.Delete)
		}
		if err != nil {
			a.Error = err.Error()
			a.Refusal, _ = errors.AsType[*server.ImportError](err)
		}
		data, _ = encode(a) // Without an answer, the asker says that it cannot read one.
		return data
	}
}

// applyTo carries out the request on a store that no server is using.
func (q request) applyTo(ctx context.Context, store server.Store) (a answer, err error) {
	store = interruptible{store, ctx.Err}
	if q.Import != nil {
		a.Imported, err = server.ImportLeases(store, *q.Import)
	} else {
		a.Deleted, err = server.DeleteLease(store, q.Delete)
	}
	if errors.Is(err, errInterrupted) { // That leaves no doubt about the commit.
		return a, errInterrupted
	}
	return a, err
}

// interruptible begins no commit after an interrupt.
type interruptible struct {
	server.Store
	interrupt func() error
}

func (s interruptible) Commit(changes []server.Record) error {
	if s.interrupt() != nil {
		return errInterrupted
	}
	return s.Store.Commit(changes)
}

// send has a running server carry out the request. Its [Answerer] is behind ask.
func (q request) send(ask func([]byte) ([]byte, error)) (answer, error) {
	data, err := encode(q)
	if err == nil {
		data, err = ask(data)
	}
	if err != nil {
		return answer{}, err
	}
	a, err := decode[answer](data)
	switch {
	case a.Refusal != nil:
		return a, a.Refusal
	case a.Error != "":
		return a, errors.New(a.Error)
	}
	return a, err
}

func encode[T request | answer](message T) ([]byte, error) {
	b := bytes.NewBufferString(protocol)
	err := gob.NewEncoder(b).Encode(message)
	return b.Bytes(), err
}

func decode[T request | answer](data []byte) (message T, err error) {
	data, ok := bytes.CutPrefix(data, []byte(protocol))
	if !ok {
		return message, errOtherVersion
	}
	if err := gob.NewDecoder(bytes.NewReader(data)).Decode(&message); err != nil {
		return message, fmt.Errorf("a message between the command and the server cannot be read: %w", err)
	}
	return message, nil
}
