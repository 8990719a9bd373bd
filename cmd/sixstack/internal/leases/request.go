package leases

import (
	"bytes"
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

// request is one change.
type request struct {
	Delete netip.Prefix
}

type answer struct {
	Deleted server.Lease
	Error   string
}

// Answerer returns what carries out the requests of "sixstack leases" on a
// running server. It answers once the change is stored.
func Answerer(srv *server.Server) func(request []byte) []byte {
	return func(data []byte) []byte {
		var a answer
		q, err := decode[request](data)
		if err == nil {
			a.Deleted, err = srv.Delete(q.Delete)
		}
		if err != nil {
			a.Error = err.Error()
		}
		data, _ = encode(a) // Without an answer, the asker says that it cannot read one.
		return data
	}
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
