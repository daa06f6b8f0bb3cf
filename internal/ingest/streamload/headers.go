package streamload

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// shape is the headers that decide how a body maps onto a table. Loads of one shape share a plan.
type shape struct {
	format, separator, delimiter, enclose, escape string
	trimDoubleQuotes, emptyAsNull, skipLines      string
	columns, where, partitions, timezone          string
	jsonPaths, jsonRoot, stripOuterArray          string
	jsonByLine, numAsString                       string
	compressType, contentEncoding, charset        string
	maxFilterRatio, strictMode, timeout           string
	mergeType, delete, hiddenColumns, sequence    string
	groupCommit                                   string
	// headerLine is not a header: it is the column names that a CSV body began with, one to a line.
	headerLine string
}

// headers is a request's headers as text.
type headers struct {
	shape
	label, comment, twoPhase string
}

// field returns where a header goes, by its canonical name, or nil.
func (h *headers) field(name string) *string {
	switch name {
	case "Label":
		return &h.label
	case "Comment":
		return &h.comment
	case "Two_phase_commit":
		return &h.twoPhase
	case "Group_commit":
		return &h.groupCommit
	case "Format":
		return &h.format
	case "Column_separator":
		return &h.separator
	case "Line_delimiter":
		return &h.delimiter
	case "Enclose":
		return &h.enclose
	case "Escape":
		return &h.escape
	case "Trim_double_quotes":
		return &h.trimDoubleQuotes
	case "Empty_field_as_null":
		return &h.emptyAsNull
	case "Skip_lines":
		return &h.skipLines
	case "Columns":
		return &h.columns
	case "Where":
		return &h.where
	case "Partitions":
		return &h.partitions
	case "Timezone", "Time_zone":
		return &h.timezone
	case "Jsonpaths":
		return &h.jsonPaths
	case "Json_root":
		return &h.jsonRoot
	case "Strip_outer_array":
		return &h.stripOuterArray
	case "Read_json_by_line":
		return &h.jsonByLine
	case "Num_as_string":
		return &h.numAsString
	case "Compress_type":
		return &h.compressType
	case "Content-Encoding":
		return &h.contentEncoding
	case "Charset":
		return &h.charset
	case "Max_filter_ratio":
		return &h.maxFilterRatio
	case "Strict_mode":
		return &h.strictMode
	case "Timeout":
		return &h.timeout
	case "Merge_type":
		return &h.mergeType
	case "Delete":
		return &h.delete
	case "Hidden_columns":
		return &h.hiddenColumns
	case "Function_column.sequence_col":
		return &h.sequence
	}
	return nil
}

// refusedHeaders are Doris's headers that would change what is stored, each with the value that would not.
var refusedHeaders = map[string]string{
	"Partial_columns":        "false",
	"Partial_update":         "false",
	"Unique_key_update_mode": "upsert",
	"Negative":               "false",
	"Temporary_partitions":   "",
	"Temporary_partition":    "",
	"Partition":              "",
	"Sql":                    "",
}

// read takes in a request's headers. It reads them all, even after one that it refuses.
func (h *headers) read(all http.Header) (warnings []string, err error) {
	for name, texts := range all {
		if len(texts) == 0 || texts[0] == "" {
			continue
		}
		if field := h.field(name); field != nil {
			*field = texts[0]
			if slices.ContainsFunc(texts, func(text string) bool { return text != texts[0] }) {
				warnings = append(warnings, fmt.Sprintf("the header %s was sent more than once; the first was used", strings.ToLower(name)))
			}
		} else if harmless, refused := refusedHeaders[name]; refused {
			if !strings.EqualFold(texts[0], harmless) {
				err = problem.New(problem.NotSupported, "the header %s is not supported", strings.ToLower(name))
			}
		} else if warning := h.unknown(name); warning != "" && len(warnings) < maxHeaderWarnings {
			warnings = append(warnings, warning)
		}
	}
	slices.Sort(warnings)
	return warnings, err
}

const maxHeaderWarnings = 16

// unknown warns of a header that may be meant for Stream Load. HTTP's own have hyphens, but for those named here.
func (h *headers) unknown(name string) string {
	switch name {
	case "Authorization", "Content-Length", "Content-Type", "User-Agent", "Accept", "Accept-Encoding", "Expect",
		"Connection", "Cookie", "Date", "Forwarded", "Origin", "Pragma", "Priority", "Referer", "Te", "Upgrade", "Via",
		"B3", "Baggage", "Sw8", "Traceparent", "Tracestate":
		return ""
	}
	if meant := strings.ReplaceAll(strings.ToLower(name), "-", "_"); h.field(http.CanonicalHeaderKey(meant)) != nil {
		return fmt.Sprintf("the header %s was ignored; it is spelled %s", strings.ToLower(name), meant)
	}
	if strings.Contains(name, "-") && !strings.Contains(name, "_") {
		return ""
	}
	return fmt.Sprintf("the header %.100s is not supported, and was ignored", strings.ToLower(name))
}
