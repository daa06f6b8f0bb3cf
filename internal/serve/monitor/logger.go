package monitor

import (
	"context"
	"io"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"
)

// The attributes that lead a log line, in their order.
const (
	keyComponent = "component"
	keyTable     = "table"
	keyTxn       = "txn"
)

// Error codes of log lines: 5xxx system, 6xxx I/O, 7xxx data, 8xxx settings.
const (
	codeNodeFailed     = 5001
	codeCommitFailed   = 5002
	codeCommitsFailing = 5003
	codeBacklog        = 5004
	codeGroupOverdue   = 5005
	codeLogFailed      = 6001
	codeUpkeepFailed   = 6002
	codeWALNearlyFull  = 6003
	codeFallback       = 6004
	codeLoadsStopped   = 6005
	codeTornTail       = 7001
	codeBadSetting     = 8001
)

func newHandler(output io.Writer, format string, level slog.Leveler) slog.Handler {
	if format == "json" {
		return slog.NewJSONHandler(output, &slog.HandlerOptions{Level: level})
	}
	return &lineHandler{output: output, level: level, writing: new(sync.Mutex)}
}

// lineHandler puts the component, table and transaction before the message, which slog's own cannot:
//
//	2026-01-02T15:04:05.000Z INFO [backend] table=d.t txn=12 group sealed reason=interval
type lineHandler struct {
	output  io.Writer
	level   slog.Leveler
	writing *sync.Mutex
	prefix  string
	attrs   []slog.Attr
}

func (h *lineHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= h.level.Level()
}

func (h *lineHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	derived := *h
	derived.attrs = flatten(slices.Clip(h.attrs), h.prefix, attrs...)
	return &derived
}

func (h *lineHandler) WithGroup(name string) slog.Handler {
	derived := *h
	derived.prefix += name + "."
	return &derived
}

func flatten(flat []slog.Attr, prefix string, attrs ...slog.Attr) []slog.Attr {
	for _, attr := range attrs {
		switch value := attr.Value.Resolve(); {
		case value.Kind() == slog.KindGroup:
			flat = flatten(flat, strings.TrimPrefix(prefix+attr.Key+".", "."), value.Group()...)
		case attr.Key != "":
			flat = append(flat, slog.Attr{Key: prefix + attr.Key, Value: value})
		}
	}
	return flat
}

func (h *lineHandler) Handle(_ context.Context, record slog.Record) error {
	attrs := slices.Clip(h.attrs)
	record.Attrs(func(attr slog.Attr) bool {
		attrs = flatten(attrs, h.prefix, attr)
		return true
	})
	var component, table, txn, pairs string
	for _, attr := range attrs {
		text := quoted(attr.Value.String(), ` "=`)
		switch pair := " " + attr.Key + "=" + text; attr.Key {
		case keyComponent:
			component = " [" + text + "]"
		case keyTable:
			table = pair
		case keyTxn:
			txn = pair
		default:
			pairs += pair
		}
	}
	line := record.Time.Format("2006-01-02T15:04:05.000Z07:00") + " " + record.Level.String() +
		component + table + txn + " " + quoted(record.Message, "") + pairs + "\n"
	h.writing.Lock()
	defer h.writing.Unlock()
	_, err := io.WriteString(h.output, line)
	return err
}

// quoted keeps a client's text from ending a line, forging a pair or driving a terminal.
func quoted(text, special string) string {
	unprintable := func(r rune) bool { return r == utf8.RuneError || !strconv.IsPrint(r) }
	if text == "" || strings.ContainsAny(text, special) || strings.ContainsFunc(text, unprintable) {
		return strconv.Quote(text)
	}
	return text
}
