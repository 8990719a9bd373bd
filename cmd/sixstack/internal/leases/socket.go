package leases

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"
)

// A running server has its file locked, so it does the work itself. It is asked over
// HTTP, on a socket beside the file.
const (
	leaseSocket = "leases.sock"
	leasePath   = "/v1/leases"
	backupPath  = "/v1/backup"
	changePath  = "/v1/change"
)

const (
	listWait = 30 * time.Second
	// workWait is for an answer that begins only when millions of leases are handled.
	workWait = 10 * time.Minute
)

// call makes one request, gives its answer to read, and closes conn.
func call(ctx context.Context, conn net.Conn, method, path string, body []byte, read func(io.Reader) error) error {
	defer conn.Close()
	transport := &http.Transport{
		DialContext:           func(context.Context, string, string) (net.Conn, error) { return conn, nil },
		ResponseHeaderTimeout: workWait,
	}
	if path == leasePath {
		transport.ResponseHeaderTimeout = listWait
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://server"+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return fmt.Errorf("the server does not answer: %w", err)
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
		return read(response.Body)
	case http.StatusInternalServerError:
		text, _ := io.ReadAll(response.Body) // A part of it is better than none.
		return fmt.Errorf("the server failed: %s", bytes.TrimSpace(text))
	}
	return fmt.Errorf("%w (it answers %q)", errOtherVersion, response.Status)
}

func copyTo(to *bytes.Buffer) func(io.Reader) error {
	return func(body io.Reader) error {
		if _, err := to.ReadFrom(body); err != nil {
			return fmt.Errorf("the server's answer broke off: %w", err)
		}
		return nil
	}
}

func showJSON(body io.Reader, show func(Row) error) error {
	for decoder := json.NewDecoder(body); ; {
		var row Row
		if err := decoder.Decode(&row); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("the server's list broke off: %w; try again", err)
		}
		if err := show(row); err != nil {
			return err
		}
	}
}

// atSocket gives open a name for the socket in dir. Such names are short, so a
// deep directory is entered for the moment.
func atSocket[T any](dir string, open func(path string) (T, error)) (socket T, err error) {
	const maxSocketPath = 100
	if path := filepath.Join(dir, leaseSocket); len(path) <= maxSocketPath {
		return open(path)
	}
	here, err := os.Getwd()
	if err == nil {
		err = os.Chdir(dir)
	}
	if err != nil {
		return socket, err
	}
	socket, err = open(leaseSocket)
	return socket, errors.Join(err, os.Chdir(here))
}
