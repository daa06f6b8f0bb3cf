package streamload

import (
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-faster/jx"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
)

// retryWords are those that Doris's clients look for in a message to decide on a retry.
var retryWords = regexp.MustCompile(`(?i)(un)(available)|(time)(out)|(con)(nect)|(re)(direct)`)

// defuse puts a hyphen into each of the retry words. They can come from a user's names and data.
func defuse(text string) string {
	for retryWords.MatchString(text) { // Two may overlap, as in "connectimeout".
		text = retryWords.ReplaceAllString(text, "$1$3$5$7-$2$4$6$8")
	}
	return text
}

// Message words an error so that clients retry exactly when that may help.
func Message(err error) string {
	text := err.Error()
	switch {
	case !problem.Retryable(err):
		return defuse(text)
	case strings.Contains(text, "unavailable"):
		return text
	}
	return "Service unavailable: " + text
}

// replyWriter lays a reply out as Doris does, one field to a line, because scripts search it as text.
type replyWriter struct{ jx.Writer }

func (w *replyWriter) name(name string) {
	w.Buf = append(append(append(w.Buf, ",\n    \""...), name...), `": `...)
}

func (w *replyWriter) text(name, text string) {
	w.name(name)
	w.Str(strings.ToValidUTF8(text, "\ufffd"))
}

func (w *replyWriter) number(name string, n int64) {
	w.name(name)
	w.Int64(n)
}

// buildReply returns the reply, which is valid until the job is released.
func (j *job) buildReply(r *http.Request, err error) []byte {
	result, w := &j.result, &j.reply
	w.Buf = append(w.Buf[:0], "{\n    \"TxnId\": "...)
	if err == nil {
		w.UInt64(uint64(result.Txn))
		w.name("Label")
		w.Buf = append(result.AppendLabel(append(w.Buf, '"')), '"') // A label that was accepted needs no escapes.
	} else {
		w.Int64(-1)
		w.text("Label", j.headers.label)
	}
	w.text("Comment", j.headers.comment)
	if result.Grouped {
		w.name("GroupCommit")
		w.True()
	} else {
		w.text("TwoPhaseCommit", strconv.FormatBool(strings.EqualFold(j.headers.twoPhase, "true")))
	}
	warnings := slices.Concat(j.hints, j.warnings, result.Warnings)
	if result.Fallback != "" {
		warnings = append(warnings, "the load waited for its commit, as it could not use async_mode: "+result.Fallback)
	}
	if taken, ok := errors.AsType[*node.LabelError](err); ok {
		w.text("Status", "Label Already Exists")
		w.text("ExistingJobStatus", taken.JobStatus())
		// Not defused: the Flink connector reads its label back out of this text.
		w.text("Message", taken.Error())
	} else if err != nil {
		w.text("Status", "Fail")
		w.text("Message", j.explain(err))
	} else {
		w.text("Status", "Success")
		w.text("Message", "OK")
	}
	w.number("NumberTotalRows", result.Total)
	w.number("NumberLoadedRows", result.Loaded)
	w.number("NumberFilteredRows", result.Filtered)
	w.number("NumberUnselectedRows", result.Unselected)
	w.number("LoadBytes", j.body.count)
	w.number("LoadTimeMs", time.Since(j.started).Milliseconds())
	if j.rejects.count > 0 {
		scheme := "http://"
		if r.TLS != nil {
			scheme = "https://"
		}
		w.text("FirstErrorMsg", defuse(j.rejects.first))
		w.text("ErrorURL", scheme+r.Host+ErrorLogPath+"?file="+j.errorLogs.add(j.rejects.text(), time.Now()))
	}
	if len(warnings) > 0 {
		w.name("Warnings")
		before := "[\n        "
		for _, warning := range warnings {
			w.RawStr(before)
			w.Str(strings.ToValidUTF8(warning, "\ufffd"))
			before = ",\n        "
		}
		w.RawStr("\n    ]")
	}
	w.RawStr("\n}\n")
	return w.Buf
}

// explain adds the likely cause to a failure that the data may have brought about, and logs it.
func (j *job) explain(err error) string {
	if j.table != nil {
		// The message may quote a user's data, which stays out of the log.
		j.config.Logger.Debug("a load failed", "table", j.table.Name, "label", j.headers.label, "code", problem.CodeOf(err))
	}
	if len(j.hints) > 0 && !problem.Retryable(err) {
		return Message(err) + ". Likely cause: " + defuse(strings.Join(j.hints, "; "))
	}
	return Message(err)
}
