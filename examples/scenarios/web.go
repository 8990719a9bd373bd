package scenarios

import (
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"strings"

	"github.com/sixstack/sixstack"
)

// greet makes a host greet each client on port 80 by its address, until it closes.
func greet(server *sixstack.Host, network string) error {
	listener, err := server.Listen(network, ":80")
	if err != nil {
		return err
	}
	go func() {
		_ = http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprintln(w, "Hello,", netip.MustParseAddrPort(r.RemoteAddr).Addr())
		}))
	}()
	return nil
}

// fetch returns a page without the end of its line.
func (l *lab) fetch(from *sixstack.Host, url string) (status, page string) {
	web := &http.Client{Transport: &http.Transport{DialContext: from.DialContext, DisableKeepAlives: true}, Timeout: patience}
	response, err := web.Get(url)
	l.check(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	l.check(err)
	return response.Status, strings.TrimSpace(string(body))
}
