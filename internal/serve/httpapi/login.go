package httpapi

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// login returns the user of a request.
func (h *Handler) login(r *http.Request) (string, error) {
	user, password, given := r.BasicAuth()
	if !given {
		return "", problem.New(problem.LoginFailed, "Authentication failed: send a user and password by Basic auth, as curl -u root: does")
	}
	if err := CheckBrowser(r, password); err != nil {
		return "", err
	}
	if !h.config.Accounts.Check(user, password) {
		return "", problem.New(problem.LoginFailed, "Authentication failed: wrong user or password")
	}
	return user, nil
}

// CheckBrowser refuses a request that a page from another site has made a browser send.
//
// Such a page can also point its own host name at this machine, and so pass for the same origin. It still
// cannot know a password; so a browser that gives none must have come by an address or by localhost.
func CheckBrowser(r *http.Request, password string) error {
	origin, site := r.Header.Get("Origin"), r.Header.Get("Sec-Fetch-Site")
	if origin == "" && site == "" && !strings.HasPrefix(r.UserAgent(), "Mozilla/") {
		return nil
	}
	_, originHost, _ := strings.Cut(origin, "://")
	if site != "same-origin" && site != "none" && (site != "" || origin != "" && originHost != r.Host) {
		return problem.New(problem.Denied, "Access denied: the request comes from a page on another site")
	}
	host := (&url.URL{Host: r.Host}).Hostname()
	if _, err := netip.ParseAddr(host); err != nil && password == "" && !strings.EqualFold(host, "localhost") {
		return problem.New(problem.Denied, "Access denied: without a password, a browser must use the server's IP address or localhost")
	}
	return nil
}
