package monitor

import (
	"cmp"
	"embed"
	"net/http"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/account"
)

//go:embed alerts.yml page/index.html page/status.css page/status.js
var assets embed.FS

// Register adds the metrics, the status page and the settings routes. Call it after Watch. checkBrowser
// refuses a request that a page from another site has caused.
func (m *Monitor) Register(mux *http.ServeMux, checkBrowser func(r *http.Request, password string) error) {
	const maxScrapes = 8
	// Metrics name no table or user, so that they need no login.
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.metrics.registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))
	mux.Handle("GET /{$}", asset("page/index.html"))
	mux.Handle("GET /status/status.css", asset("page/status.css"))
	mux.Handle("GET /status/status.js", asset("page/status.js"))
	mux.Handle("GET /status/alerts.yml", asset("alerts.yml"))
	mux.Handle("GET /status/data", m.adminOnly(checkBrowser, m.showStatus))
	mux.Handle("GET /api/show_config", m.adminOnly(checkBrowser, m.showConfig))
	mux.Handle("POST /api/update_config", m.adminOnly(checkBrowser, m.updateConfig))
}

func asset(name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy",
			"default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "+
				"form-action 'none'; base-uri 'none'; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-cache")
		http.ServeFileFS(w, r, assets, name)
	}
}

// adminOnly takes a request without credentials as root's, which works only while root has no password.
func (m *Monitor) adminOnly(checkBrowser func(*http.Request, string) error, next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		user, password, given := r.BasicAuth()
		if !given {
			user = account.Root
		}
		status, err := http.StatusForbidden, cmp.Or(checkBrowser(r, password), m.accounts.Allow(user, account.Admin, "", ""))
		if !m.accounts.Check(user, password) {
			// There is no challenge: the page has its own form, and the browser should not remember a login.
			status, err = http.StatusUnauthorized, problem.New(problem.LoginFailed, "Authentication failed: wrong user or password")
		}
		if err != nil {
			writeJSON(w, status, map[string]string{"status": "Fail", "msg": err.Error()})
			return
		}
		next(w, r)
	}
}
