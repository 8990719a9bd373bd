package server

import (
	"context"
	"log/slog"
	"time"

	"github.com/sixstack/sixstack/internal/serial"
)

const (
	// maxLines is how many log records may wait, and how many warnings.
	maxLines = 1024
	// closeWait is how long Close waits for subscribers and the logger.
	closeWait = 2 * time.Second
)

// output is the way to Config.Logger and Config.OnWarning, which may block.
type output struct {
	records  *serial.Queue[logRecord]
	warnings *serial.Queue[error] // nil if nobody listens
}

type logRecord struct {
	handler slog.Handler
	record  slog.Record
}

func (s *Server) openOutput(c Config) {
	s.log = slog.New(slog.DiscardHandler)
	s.output.records = serial.New(maxLines, func(r logRecord) {
		_ = r.handler.Handle(context.Background(), r.record) // There is nobody else to tell.
	})
	if c.Logger != nil {
		s.log = slog.New(queuedHandler{c.Logger.Handler(), s.output.records, s.counters})
	}
	if c.OnWarning != nil {
		s.output.warnings = serial.New(maxLines, c.OnWarning)
	}
}

// flushOutput waits for all who listen, but not for one that is stuck.
func (s *Server) flushOutput() {
	ctx, cancel := context.WithTimeout(context.Background(), closeWait)
	defer cancel()
	s.events.close(ctx.Done())
	s.output.records.Flush(ctx.Done())
	if s.output.warnings != nil {
		s.output.warnings.Flush(ctx.Done())
	}
}

func (s *Server) warn(warning error) {
	s.log.Warn("dhcpv6 server: " + warning.Error())
	if s.output.warnings != nil && !s.output.warnings.Push(warning) {
		s.counters.dropped[dropLog].Add(1)
	}
}

// queuedHandler never waits for the handler behind it.
type queuedHandler struct {
	slog.Handler
	queue    *serial.Queue[logRecord]
	counters *counters
}

func (h queuedHandler) Handle(_ context.Context, r slog.Record) error {
	if !h.queue.Push(logRecord{h.Handler, r.Clone()}) {
		h.counters.dropped[dropLog].Add(1)
	}
	return nil
}

func (h queuedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.Handler = h.Handler.WithAttrs(attrs)
	return h
}

func (h queuedHandler) WithGroup(name string) slog.Handler {
	h.Handler = h.Handler.WithGroup(name)
	return h
}
