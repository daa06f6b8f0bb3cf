package httpapi

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/carpooldb/carpool/internal/node"
)

// redirect sends a load on to a backend. As in Doris, the address repeats the login that came with the request:
// most clients drop their Authorization header when the host or the port changes.
func redirect(w http.ResponseWriter, r *http.Request, backend string) {
	target := *r.URL
	if target.Scheme, target.Host = "http", backend; r.TLS != nil {
		target.Scheme = "https"
	}
	if user, password, ok := r.BasicAuth(); ok {
		target.User = url.UserPassword(user, password)
	}
	// A client that did not ask first is sending already, and may read nothing until it is done.
	if !strings.EqualFold(r.Header.Get("Expect"), "100-continue") {
		_, _ = io.Copy(io.Discard, r.Body)
	}
	w.Header().Set("Location", target.String())
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(http.StatusTemporaryRedirect)
}

// backends gives a single process the address that the client came by, which is right behind a port mapping too.
func (h *Handler) backends(r *http.Request, _ string) (any, error) {
	members, err := h.config.Node.Backends(r.Context())
	if err != nil {
		return nil, err
	}
	defaultPort := "80"
	if r.TLS != nil {
		defaultPort = "443"
	}
	listed := []any{}
	for _, member := range members {
		if !member.Alive && r.URL.Query().Get("is_alive") == "true" {
			continue
		}
		address := url.URL{Host: cmp.Or(member.Addresses.HTTP, r.Host)}
		port, err := strconv.Atoi(cmp.Or(address.Port(), defaultPort))
		if err != nil {
			return nil, err
		}
		listed = append(listed, map[string]any{"ip": address.Hostname(), "http_port": port, "is_alive": member.Alive})
	}
	return map[string]any{"backends": listed}, nil
}

// health succeeds whenever the server takes requests: it opens its ports once it has recovered, and stops if
// it cannot go on. Without a leader it counts no backends.
func (h *Handler) health(w http.ResponseWriter, r *http.Request) {
	online, total := 1, 1
	if h.config.Node.Role() != node.AllRoles {
		const patience = 500 * time.Millisecond
		ctx, cancel := context.WithTimeout(r.Context(), patience)
		defer cancel()
		members, _ := h.config.Node.Backends(ctx)
		online, total = 0, len(members)
		for _, member := range members {
			if member.Alive {
				online++
			}
		}
	}
	writeJSON(w, http.StatusOK, envelope{Message: "success", Data: map[string]int{"online_backend_num": online, "total_backend_num": total}})
}
