package streamload

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/carpooldb/carpool/internal/ingest/load"
)

// ErrorLogPath is the route of an ErrorURL. Its parameter "file" is the argument of Loader.ErrorLog.
const ErrorLogPath = "/api/_load_error_log"

const (
	maxLoggedRows      = 100
	maxLoggedLineBytes = 1024
	errorLogLife       = 24 * time.Hour
	// maxErrorLogBytes bounds all logs together. Each also counts errorLogOverhead, which bounds their number.
	maxErrorLogBytes = 16 << 20
	errorLogOverhead = 256
)

// rejects is a load's filtered rows.
type rejects struct {
	count int64
	first string
	log   []byte
}

func (r *rejects) full() bool { return r.count >= maxLoggedRows }

func (r *rejects) add(line int64, text []byte, reason error) {
	if !r.full() {
		why := reason.Error()
		if refused, ok := errors.AsType[*load.RowError](reason); ok {
			why = refused.Reason() // Without the row's number, as the line's is of more use.
		}
		entry := fmt.Sprintf("line %d: %s", line, printable([]byte(why)))
		if r.count == 0 {
			r.first = entry
		}
		r.log = fmt.Appendf(r.log, "Reason: %s. src line [%s];\n", entry, printable(text))
	}
	r.count++
}

func (r *rejects) text() []byte {
	if r.count > maxLoggedRows {
		return fmt.Appendf(r.log, "%d more rows were filtered.\n", r.count-maxLoggedRows)
	}
	return r.log
}

// printable shortens a user's text, and escapes what would break a line or act on a terminal.
func printable(text []byte) string {
	var shown strings.Builder
	for len(text) > 0 {
		if shown.Len() >= maxLoggedLineBytes {
			return shown.String() + "..."
		}
		r, size := utf8.DecodeRune(text)
		if r != '\t' && (unicode.IsControl(r) || r == utf8.RuneError && size == 1) {
			shown.WriteString(strings.Trim(strconv.Quote(string(text[:size])), `"`))
		} else {
			shown.Write(text[:size])
		}
		text = text[size:]
	}
	return shown.String()
}

// errorLogs keeps the newest logs in memory, so that a flood of bad loads costs no disk.
type errorLogs struct {
	mu    sync.Mutex
	texts map[string][]byte
	// queue is oldest first.
	queue []keptLog
	bytes int
}

type keptLog struct {
	token   string
	expires time.Time
}

// add returns the log's token. Whoever has it may read the log.
func (e *errorLogs) add(text []byte, now time.Time) string {
	token := rand.Text()
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.texts == nil {
		e.texts = map[string][]byte{}
	}
	e.texts[token], e.queue = text, append(e.queue, keptLog{token, now.Add(errorLogLife)})
	e.bytes += cap(text) + errorLogOverhead
	e.expire(now)
	return token
}

func (e *errorLogs) find(token string, now time.Time) ([]byte, bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.expire(now)
	text, ok := e.texts[token]
	return text, ok
}

func (e *errorLogs) expire(now time.Time) {
	for len(e.queue) > 0 && (e.bytes > maxErrorLogBytes || now.After(e.queue[0].expires)) {
		e.bytes -= cap(e.texts[e.queue[0].token]) + errorLogOverhead
		delete(e.texts, e.queue[0].token)
		e.queue = e.queue[1:]
	}
}

// ErrorLog returns the rejected lines behind an ErrorURL, unless they have expired.
func (l *Loader) ErrorLog(token string) ([]byte, bool) { return l.errorLogs.find(token, time.Now()) }
