package query

import (
	"regexp"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/duck"
)

// explain turns an error of DuckDB's or the disk's into one for a client.
func (e *Engine) explain(err error) error {
	message := e.withoutPaths(err.Error())
	if kind, _, _ := strings.Cut(strings.TrimPrefix(message, pendingFailure), ":"); kind == "Out of Memory Error" {
		format := "The query needs more than the %s of memory, or the %s of temporary files, that all queries share"
		spill := e.spill.current()
		if spill < e.spill.most {
			format += "; the disk has no room for more"
		}
		return problem.New(problem.TooLarge, format, humanize.IBytes(uint64(e.config.MemoryLimit)), humanize.IBytes(uint64(spill)))
	}
	return mapError(message)
}

func (e *Engine) withoutPaths(text string) string {
	for _, dir := range []string{e.rowsetDir, e.config.ScratchDir} {
		text = strings.NewReplacer(dir+"/", "", literalPath.Replace(dir)+"/", "", dir, "").Replace(text)
	}
	return text
}

// pendingFailure comes before an error that another of DuckDB's threads met first.
const pendingFailure = "Invalid Input Error: Attempting to execute an unsuccessful or closed pending query result\nError: "

var (
	madeUpQualifier = regexp.MustCompile(`\bt[0-9]+\.`)
	// rewrittenSQL is where DuckDB's messages go on to quote the translation, or to advise on it.
	rewrittenSQL = regexp.MustCompile(`(?s)(\n| when casting from source column| You might need| ?Use "SET).*`)
)

func mapError(message string) error {
	kind, text, found := strings.Cut(strings.TrimPrefix(message, pendingFailure), " Error: ")
	if !found {
		kind, text = "", message
	}
	if own, found := strings.CutPrefix(text, duck.FunctionError); found {
		return problem.New(problem.BadValue, "%s", strings.SplitN(own, "\n", 2)[0])
	}
	text = rewrittenSQL.ReplaceAllString(text, "")
	switch {
	case strings.Contains(text, "expression depth"):
		return problem.New(problem.TooLarge, "The statement nests expressions too deep")
	case kind == "Parser":
		// The text passed the dialect's parser, so the place that DuckDB names is not in the user's text.
		if strings.HasPrefix(text, "syntax error") {
			text = "the query engine cannot read this form of query"
		}
		return problem.New(problem.Syntax, "Syntax error: %s", text)
	case kind == "Conversion" || kind == "Out of Range" || kind == "Invalid Input":
		return problem.New(problem.BadValue, "%s", text)
	case kind == "Not implemented":
		return problem.New(problem.NotSupported, "%s", text)
	case strings.Contains(text, "carpool_") || strings.Contains(text, "CAST(") || strings.Contains(text, "SELECT "):
		return problem.New(problem.General, "The query is not valid: check what it groups and orders by")
	default:
		return problem.New(problem.General, "%s", madeUpQualifier.ReplaceAllString(text, ""))
	}
}
