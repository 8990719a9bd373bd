package labpage

import (
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
)

// guard passes on only the requests of the page itself, and of whoever has its address.
type guard struct {
	addr  netip.Addr // of the listener
	token string
	next  http.Handler
}

func (g guard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for name, value := range map[string]string{
		// The page's own policy, which is in the page, allows only its script and its style.
		"Content-Security-Policy":      "frame-ancestors 'none'",
		"X-Frame-Options":              "DENY",
		"X-Content-Type-Options":       "nosniff",
		"Referrer-Policy":              "no-referrer",
		"Cross-Origin-Opener-Policy":   "same-origin",
		"Cross-Origin-Resource-Policy": "same-origin",
		"Cache-Control":                "no-store",
	} {
		w.Header().Set(name, value)
	}
	if why := g.refusal(r); why != "" {
		w.Header().Set("Connection", "close") // connections are few
		http.Error(w, why+"; open the whole address that sixstack lab printed", http.StatusForbidden)
		return
	}
	g.next.ServeHTTP(w, r)
}

func (g guard) refusal(r *http.Request) string {
	// A site can point a name of its own at loopback. The port is free to differ,
	// as it may through ssh -L.
	name := (&url.URL{Host: r.Host}).Hostname()
	origin := r.Header.Get("Origin")
	switch {
	case name != g.addr.String() && name != "localhost":
		return "the lab does not answer to that host name"
	case origin != "" && origin != "http://"+r.Host:
		return "the lab does not answer other sites"
	case subtle.ConstantTimeCompare([]byte(r.URL.Query().Get("token")), []byte(g.token)) != 1:
		return "the token is missing, or is that of another lab"
	}
	return ""
}
