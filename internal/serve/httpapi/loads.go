package httpapi

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/ingest/streamload"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/net"
)

func (h *Handler) streamLoad(w http.ResponseWriter, r *http.Request) {
	database, table := r.PathValue("db"), r.PathValue("table")
	user, err := h.login(r)
	if err == nil {
		err = h.config.Accounts.Allow(user, account.Load, database, table)
	}
	if err == nil && h.config.Node.Role() == node.FrontendRole {
		if backend := h.config.Node.Redirect(r.Context(), database, table, r.Header.Get("label")); backend != "" {
			redirect(w, r, backend)
			return
		}
	}
	h.loader.Serve(w, r, database, table, err)
}

// decide ends a two-phase load. Like Stream Load, it fails with HTTP 200.
func (h *Handler) decide(w http.ResponseWriter, r *http.Request) {
	reply := struct {
		Status  string `json:"status"`
		Message string `json:"msg"`
	}{Status: "Success"}
	var err error
	if reply.Message, err = h.decideAs(r); err != nil {
		reply.Status, reply.Message = "Fail", streamload.Message(err)
	}
	writeJSON(w, http.StatusOK, reply)
}

func (h *Handler) decideAs(r *http.Request) (string, error) {
	user, err := h.login(r)
	if err != nil {
		return "", err
	}
	database, label := r.PathValue("db"), r.Header.Get("label")
	operation := strings.ToLower(r.Header.Get("txn_operation"))
	if operation != "commit" && operation != "abort" {
		return "", problem.New(problem.BadSetting, "the header txn_operation must be commit or abort")
	}
	var txn uint64
	subject := "label [" + label + "]"
	if text := r.Header.Get("txn_id"); text != "" {
		if txn, err = strconv.ParseUint(text, 10, 64); err != nil || txn == 0 {
			return "", problem.New(problem.BadSetting, "transaction [%.40s] not found: txn_id must be the TxnId of a load", text)
		}
		subject = fmt.Sprintf("transaction [%d]", txn)
	} else if label == "" {
		return "", problem.New(problem.BadSetting, "the header txn_id or label must say which load to %s", operation)
	}
	status, err := h.findLoad(user, database, net.TxnID(txn), label)
	if err != nil {
		return "", err
	}
	if status.State == net.LabelUnknown {
		return "", problem.New(problem.General, "transaction [%s] not found", cmp.Or(r.Header.Get("txn_id"), label))
	}
	if err := h.mayDecide(user, database, r.PathValue("table"), status); err != nil {
		return "", err
	}
	// By id, since the label may pass to another table's load in the meantime.
	if status.State == net.LabelPrecommitted {
		txn = uint64(status.Txn)
	}
	if err := h.config.Node.Decide(database, net.TxnID(txn), label, operation == "commit"); err != nil {
		return "", err
	}
	return subject + " " + operation + " successfully.", nil
}

// findLoad looks a load up by txn or, if that is 0, by label.
func (h *Handler) findLoad(user, database string, txn net.TxnID, label string) (net.LabelStatus, error) {
	if !h.config.Accounts.MaySee(user, database, "") {
		return net.LabelStatus{}, h.config.Accounts.Allow(user, account.Load, database, "")
	}
	if txn != 0 {
		return h.config.Node.TxnStatus(database, txn)
	}
	return h.config.Node.LabelStatus(database, label)
}

// tableOf names a load's table, or gives "" for the whole database if that is not known. It refuses a user who
// may not see the table, and does not say which it is.
func (h *Handler) tableOf(user, database string, status net.LabelStatus) (string, error) {
	table := h.config.Node.Catalog().ByID(status.Table)
	if table == nil || table.DatabaseName != database {
		return "", nil
	}
	if !h.config.Accounts.MaySee(user, database, table.Name) {
		return "", problem.New(problem.Denied, "Access denied: the label belongs to a table on which the user has no privilege")
	}
	return table.Name, nil
}

// mayDecide judges by the load's own table, whichever the path names.
func (h *Handler) mayDecide(user, database, named string, status net.LabelStatus) error {
	table, err := h.tableOf(user, database, status)
	if err != nil {
		return err
	}
	if err := h.config.Accounts.Allow(user, account.Load, database, table); err != nil {
		return err
	}
	if named != "" && table != "" && named != table {
		return problem.New(problem.General, "transaction [%d] not found in the table %s: it belongs to %s", status.Txn, named, table)
	}
	return nil
}

func (h *Handler) loadState(r *http.Request, user string) (any, error) {
	database, label := r.PathValue("db"), r.URL.Query().Get("label")
	if label == "" {
		return nil, problem.New(problem.BadSetting, "the parameter label is missing")
	}
	status, err := h.findLoad(user, database, 0, label)
	if err != nil {
		return nil, err
	}
	// Never UNKNOWN in place of a refusal: clients resend on it.
	if _, err := h.tableOf(user, database, status); err != nil {
		return nil, err
	}
	return node.StateName(status.State), nil
}

func (h *Handler) errorLog(w http.ResponseWriter, r *http.Request) {
	text, ok := h.loader.ErrorLog(r.URL.Query().Get("file"))
	setContentType(w, "text/plain")
	if !ok {
		w.WriteHeader(http.StatusNotFound)
		text = []byte("There is no such error log. Logs are kept for a day at most, and not across a restart.\n")
	}
	_, _ = w.Write(text) // A client that has left cannot be told.
}
