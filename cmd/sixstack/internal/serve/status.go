package serve

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"html/template"
	"io"
	"log"
	"net/http"
	"time"

	"github.com/sixstack/sixstack"
	"github.com/sixstack/sixstack/stack"
	"github.com/sixstack/sixstack/tcp"
)

//go:embed status.html
var statusPage string

const maxListedConnections = 100

type status struct {
	Interfaces  []stack.InterfaceState `json:"interfaces"`
	Connections []tcp.Info             `json:"connections"`
	Unlisted    int                    `json:"unlisted_connections"`
	Counters    stack.Counters         `json:"counters"`
}

func statusOf(host *sixstack.Host) status {
	all := host.TCP().Connections()
	listed := all[:min(len(all), maxListedConnections)]
	return status{host.Snapshot(), listed, len(all) - len(listed), host.Counters()}
}

// startStatus shows the host's state at / and /status.json.
func startStatus(host *sixstack.Host) error {
	page, err := template.New("").Funcs(template.FuncMap{"left": timeLeft, "rate": bitRate}).Parse(statusPage)
	if err != nil {
		return err
	}
	l, err := host.Listen("tcp", ":80")
	if err != nil {
		return err
	}
	// A failed write means that the reader has left.
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_ = page.Execute(w, statusOf(host))
	})
	mux.HandleFunc("GET /status.json", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(statusOf(host))
	})
	server := &http.Server{
		Handler: mux, ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: time.Minute,
		ErrorLog: log.New(io.Discard, "", 0),
	}
	go func() { _ = server.Serve(l) }() // until the host closes
	return nil
}

// bitRate uses the unit in which links are rated.
func bitRate(bytesPerSecond int64) string {
	if bytesPerSecond == 0 {
		return "none"
	}
	return fmt.Sprintf("%.2f Mbit/s", float64(bytesPerSecond)*8/1e6)
}

func timeLeft(until time.Time) string {
	if until.IsZero() {
		return "for ever"
	}
	return max(time.Until(until), 0).Round(time.Second).String()
}
