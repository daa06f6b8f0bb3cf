package httpapi

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/go-faster/jx"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/export/feed"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// maxFeeds bounds the memory of the change feeds, each of which may hold a row group.
const maxFeeds = 32

// EndFeeds ends the change feeds, which would otherwise keep a server from shutting down.
func (h *Handler) EndFeeds() { h.endFeeds() }

// follower is one request for a table's changes.
type follower struct {
	ctx   context.Context
	login account.Login
	table *node.Table
	// version is the last that is complete, and so the one to resume from.
	version uint64
	follow  bool

	w            http.ResponseWriter
	out          jx.Writer
	text         []byte
	sent, broken bool
}

func (h *Handler) changes(w http.ResponseWriter, r *http.Request) {
	f, err := h.newFeed(w, r)
	if err != nil {
		refuseFeed(w, err)
		return
	}
	defer h.feeds.Add(-1)
	if h.feeds.Add(1) > maxFeeds {
		refuseFeed(w, problem.New(problem.Unavailable, "the change feed is unavailable: the server has its limit of %d readers", maxFeeds))
		return
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(h.feeding, cancel)()
	f.ctx = ctx
	// The deadline would otherwise hold for the connection's next request.
	defer http.NewResponseController(w).SetWriteDeadline(time.Time{}) //nolint:errcheck // It fails only on a closed connection.

	switch err := h.runFeed(f); {
	case f.broken:
		return
	case err == nil || ctx.Err() != nil:
		f.begin(f.version, "end")
	case !f.sent && len(f.out.Buf) == 0:
		refuseFeed(w, err)
		return
	default:
		f.begin(f.version, "error")
		f.field("message", strings.ToValidUTF8(err.Error(), "\ufffd"))
	}
	f.out.RawStr("}\n")
	_ = f.send() // A client that has left cannot be told.
}

func (h *Handler) newFeed(w http.ResponseWriter, r *http.Request) (f *follower, err error) {
	f = &follower{w: w}
	database, name, options := r.PathValue("db"), r.PathValue("table"), r.URL.Query()
	user, err := h.login(r)
	if err != nil {
		return nil, err
	}
	f.login = h.config.Accounts.Login(user)
	if err := f.login.Allow(account.Select, database, name); err != nil {
		return nil, err
	}
	if f.version, err = strconv.ParseUint(options.Get("since"), 10, 63); err != nil {
		return nil, problem.New(problem.BadSetting, "since must be the last version that you have, such as 0, not %q", options.Get("since"))
	}
	if f.follow, err = strconv.ParseBool(cmp.Or(options.Get("follow"), "false")); err != nil {
		return nil, problem.New(problem.BadSetting, "follow must be true or false, not %q", options.Get("follow"))
	}
	delete(options, "since")
	delete(options, "follow")
	if len(options) > 0 {
		return nil, problem.New(problem.BadSetting, "the change feed takes only since and follow, not %q", options.Encode())
	}
	f.table, err = h.config.Node.Catalog().Table(database, name)
	return f, err
}

// refuseFeed never sends 200, unlike Doris's routes: a consumer would take the envelope for a change.
func refuseFeed(w http.ResponseWriter, err error) {
	status := http.StatusInternalServerError
	switch code := problem.CodeOf(err); {
	case code == problem.LoginFailed || code == problem.Denied:
		writeFailure(w, err)
		return
	case errors.Is(err, node.ErrExpired):
		status = http.StatusGone
	case code == problem.BadSetting:
		status = http.StatusBadRequest
	case code == problem.UnknownTable || code == problem.UnknownDatabase:
		status = http.StatusNotFound
	case problem.Retryable(err):
		status = http.StatusServiceUnavailable
	}
	writeJSON(w, status, envelope{Message: err.Error(), Code: status, Data: err.Error()})
}

func (h *Handler) runFeed(f *follower) error {
	var goal uint64 // Without one, a busy table's feed would never end.
	for {
		newest, err := feed.Changes(h.config.Node, f.table, f.version, f.write)
		if goal = cmp.Or(goal, newest); err != nil || !f.follow && f.version >= goal {
			return err
		}
		if err := f.send(); err != nil {
			return err
		}
		if err := h.config.Node.AwaitVersion(f.ctx, f.table, f.version); err != nil || f.ctx.Err() != nil {
			return err
		}
		if err := f.login.Allow(account.Select, f.table.DatabaseName, f.table.Name); err != nil {
			return err
		}
	}
}

func (f *follower) send() error {
	control := http.NewResponseController(f.w)
	if !f.sent {
		setContentType(f.w, "application/x-ndjson")
	}
	_ = control.SetWriteDeadline(time.Now().Add(sendPatience))
	_, err := f.w.Write(f.out.Buf)
	if err == nil {
		err = control.Flush()
	}
	f.out.Buf, f.sent, f.broken = f.out.Buf[:0], true, err != nil
	return err
}

func (f *follower) begin(version uint64, operation string) {
	f.out.RawStr(`{"version":`)
	f.out.UInt64(version)
	f.field("op", operation)
}

func (f *follower) field(name, text string) {
	f.out.RawStr(`,"` + name + `":`)
	f.out.Str(text)
}

func (f *follower) write(change feed.Change) error {
	switch change.Kind {
	case feed.RowChange, feed.RemovalChange:
		f.writeRow(change)
	case feed.TruncateChange:
		f.begin(change.Version, "truncate")
	case feed.AlterChange:
		f.begin(change.Version, "schema")
		f.writeColumns(change.Table.Def, change.Before.Def)
	case feed.VersionEnd:
		f.begin(change.Version, "commit")
		f.field("time", time.UnixMicro(int64(change.Time)).UTC().Format("2006-01-02T15:04:05.000000Z"))
		f.version = change.Version
	}
	if f.out.RawStr("}\n"); len(f.out.Buf) < sendBytes {
		return nil
	}
	return cmp.Or(f.send(), f.ctx.Err())
}

var rowOperations = map[schema.Model]string{schema.Duplicate: "insert", schema.Unique: "upsert", schema.Aggregate: "aggregate"}

func (f *follower) writeRow(change feed.Change) {
	columns, operation := change.Table.Def.Columns, rowOperations[change.Table.Def.Model]
	for i := range columns {
		if isDeleteSign(&columns[i]) && !change.Row[i].Null && change.Row[i].Int != 0 {
			operation = "delete"
		}
	}
	removed := change.Kind == feed.RemovalChange
	if removed {
		operation = "delete"
	}
	f.begin(change.Version, operation)
	if removed && change.Table.Def.SequenceColumn != 0 {
		// A delete that was loaded outranks later rows with a lesser sequence. A removal leaves no trace of its key.
		f.out.RawStr(`,"forget":true`)
	}
	f.out.RawStr(`,"row":{`)
	first := true
	for i := range columns {
		if !isDeleteSign(&columns[i]) {
			f.out.RawStr(commaUnless(first))
			f.out.FieldStart(columns[i].Name)
			f.writeCell(&columns[i].Type, &change.Row[i])
			first = false
		}
	}
	f.out.ObjEnd()
}

func isDeleteSign(c *schema.Column) bool { return c.Hidden && c.Name == schema.DeleteSign }

// writeCell writes numbers as JSON numbers with all their digits, and the rest as canonical text.
func (f *follower) writeCell(t *schema.Type, cell *value.Cell) {
	if cell.Null {
		f.out.Null()
		return
	}
	if f.text = value.AppendCanonical(f.text[:0], t, cell); t.Kind <= schema.Decimal {
		f.out.Raw(f.text)
	} else {
		f.out.ByteStr(f.text)
	}
}

// writeColumns lists the columns after an ALTER. Each says what it was called, or else what older rows have in it.
func (f *follower) writeColumns(def, before *schema.Table) {
	f.out.RawStr(`,"columns":[`)
	first := true
	for i := range def.Columns {
		c := &def.Columns[i]
		if isDeleteSign(c) {
			continue
		}
		f.out.RawStr(commaUnless(first) + `{"name":`)
		f.out.Str(c.Name)
		if f.field("type", c.Type.String()); c.Key {
			f.out.RawStr(`,"key":true`)
		} else if c.Aggregation != "" {
			f.field("aggregation", string(c.Aggregation))
		}
		if old := before.ByID(c.ID); old != nil {
			f.field("was", old.Name)
		} else if c.Backfill != nil {
			f.field("fill", *c.Backfill)
		}
		f.out.ObjEnd()
		first = false
	}
	f.out.ArrEnd()
}
