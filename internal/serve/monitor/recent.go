package monitor

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
)

// ring keeps the latest items.
type ring[T any] struct {
	limit int
	mutex sync.Mutex
	items []T
}

func (r *ring[T]) add(item T) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if len(r.items) == r.limit {
		r.items = slices.Delete(r.items, 0, 1)
	}
	r.items = append(r.items, item)
}

// list returns the items, oldest first. It is never nil, so that it is an array in JSON.
func (r *ring[T]) list() []T {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return append([]T{}, r.items...)
}

// incident is a WARN or ERROR line, kept for the status page.
type incident struct {
	TimeMs  int64  `json:"timeMs"`
	Level   string `json:"level"`
	Table   string `json:"table"`
	Message string `json:"message"`
	Details string `json:"details"`
}

const maxIncidentBytes = 1024

// incidentHandler passes records on, and keeps the warnings and errors among them.
type incidentHandler struct {
	slog.Handler
	incidents *ring[incident]
}

func (h incidentHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return incidentHandler{h.Handler.WithAttrs(attrs), h.incidents}
}

func (h incidentHandler) WithGroup(name string) slog.Handler {
	return incidentHandler{h.Handler.WithGroup(name), h.incidents}
}

func (h incidentHandler) Handle(ctx context.Context, record slog.Record) error {
	if record.Level >= slog.LevelWarn {
		kept := incident{TimeMs: record.Time.UnixMilli(), Level: record.Level.String(), Message: clipped(record.Message)}
		var details []string
		record.Attrs(func(attr slog.Attr) bool {
			if attr.Key == keyTable {
				kept.Table = clipped(attr.Value.String())
			} else if attr.Key != keyComponent {
				details = append(details, attr.String())
			}
			return true
		})
		kept.Details = clipped(strings.Join(details, ", "))
		h.incidents.add(kept)
	}
	return h.Handler.Handle(ctx, record)
}

func clipped(text string) string {
	if len(text) <= maxIncidentBytes {
		return text
	}
	return strings.ToValidUTF8(text[:maxIncidentBytes], "") + "…"
}
