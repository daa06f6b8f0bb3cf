package httpapi

import (
	"net/http"

	"github.com/carpooldb/carpool/internal/node/account"
)

// sendBackup lets only administrators in: a backup gives away every row, and the users' password hashes.
func (h *Handler) sendBackup(w http.ResponseWriter, r *http.Request) {
	user, err := h.login(r)
	if err == nil {
		err = h.config.Accounts.Allow(user, account.Admin, "", "")
	}
	if err == nil {
		h.config.Logger.Info("a backup was asked for", "user", user, "client", r.RemoteAddr)
		err = h.backups.Serve(w, r)
	}
	if err != nil {
		writeFailure(w, err)
	}
}
