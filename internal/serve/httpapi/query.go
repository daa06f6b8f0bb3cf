package httpapi

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"
	"unicode/utf8"

	"github.com/carpooldb/carpool/internal/base/memory"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/serve/session"
	"github.com/carpooldb/carpool/internal/table/value"
)

const maxQueryBodyBytes = 16 << 20

// query runs the statements of one request in a session of their own, and replies with the last one's result.
func (h *Handler) query(w http.ResponseWriter, r *http.Request) {
	if err := h.runQuery(w, r); err != nil {
		writeFailure(w, err)
	}
}

// runQuery returns an error only while nothing has been sent.
func (h *Handler) runQuery(w http.ResponseWriter, r *http.Request) error {
	started := time.Now()
	user, err := h.login(r)
	if err != nil {
		return err
	}
	var share memory.Share
	defer share.Release()
	statements, err := readStatements(w, r, &share)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	s := h.config.Sessions.Open(user, cancel)
	defer s.Close()
	// The path must name a database even to create the first, so one that is not there fails only the
	// statements that need it.
	var noDatabase error
	if database := r.PathValue("db"); database != "" {
		noDatabase = s.Use(database)
	}
	result, err := executeAll(ctx, s, statements)
	if err != nil {
		if noDatabase != nil && problem.CodeOf(err) == problem.NoDatabase {
			return noDatabase
		}
		return err
	}
	if result.Rows != nil {
		defer result.Rows.Close()
	}
	if s.InTransaction() {
		return problem.New(problem.General, "the transaction was rolled back: BEGIN and its COMMIT must be in one request")
	}
	if result.Rows != nil {
		return sendRows(w, result.Rows, started)
	}
	status := map[string]any{"affected_rows": result.Affected, "info": string(result.Info)}
	if result.Warnings > 0 {
		status["warnings"] = warningsOf(ctx, s)
	}
	writeJSON(w, http.StatusOK, envelope{Message: "success", Data: map[string]any{
		"type": "exec_status", "status": status, "time": time.Since(started).Milliseconds(),
	}})
	return nil
}

// chargedBody takes shared memory as its bytes arrive, not as they are announced.
type chargedBody struct {
	io.Reader
	share *memory.Share
	count int64
}

func (b *chargedBody) Read(p []byte) (int, error) {
	const copies = 3 // the pieces that were read, the body, and the statement
	n, err := b.Reader.Read(p)
	b.count += int64(n)
	return n, cmp.Or(b.share.Grow(copies*b.count, "long statements"), err)
}

func readStatements(w http.ResponseWriter, r *http.Request, share *memory.Share) ([]string, error) {
	body, err := io.ReadAll(&chargedBody{Reader: http.MaxBytesReader(w, r.Body, maxQueryBodyBytes), share: share})
	if problem.CodeOf(err) == problem.Unavailable {
		return nil, err
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, problem.New(problem.TooLarge, "the body is over the limit of %d MB; send rows by Stream Load", maxQueryBodyBytes>>20)
	}
	var request struct{ Stmt string }
	if err == nil {
		err = json.Unmarshal(body, &request)
	}
	// Unmarshal replaces what is not Unicode, and an INSERT would store the replacement.
	if err == nil && !utf8.Valid(body) {
		err = errors.New("it is not valid UTF-8")
	} else if err == nil && value.EscapesHalfPair(body) {
		err = value.ErrHalfPair
	}
	if err != nil {
		return nil, problem.New(problem.Syntax, `the body must be JSON such as {"stmt": "SELECT 1"}: %w`, err)
	}
	statements, err := sql.Split(request.Stmt)
	if err == nil && len(statements) == 0 {
		err = problem.New(problem.Syntax, `the body has no statement; send {"stmt": "SELECT 1"}`)
	}
	return statements, err
}

func executeAll(ctx context.Context, s *session.Session, statements []string) (*session.Result, error) {
	for i := 0; ; i++ {
		result, err := s.Execute(ctx, statements[i])
		if err != nil && len(statements) > 1 {
			return nil, problem.New(problem.CodeOf(err), "statement %d: %w", i+1, err)
		}
		if err != nil || i == len(statements)-1 {
			return result, err
		}
		if result.Rows != nil {
			_ = result.Rows.Close()
			return nil, problem.New(problem.NotSupported, "statement %d returns rows, which only the last in a request may do", i+1)
		}
	}
}

// warningsOf fetches the warnings, since the session ends before the client could ask for them.
func warningsOf(ctx context.Context, s *session.Session) (texts []string) {
	result, err := s.Execute(ctx, "SHOW WARNINGS")
	if err != nil {
		return []string{err.Error()}
	}
	defer result.Rows.Close()
	for row, err := result.Rows.Next(); err == nil; row, err = result.Rows.Next() {
		texts = append(texts, string(row[len(row)-1].Bytes))
	}
	return texts
}
