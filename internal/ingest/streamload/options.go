package streamload

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/ingest/decode"
	"github.com/carpooldb/carpool/internal/ingest/load"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/value"
)

const (
	defaultTimeout    = 600 * time.Second
	maxTimeoutSeconds = 259200
	maxMarkBytes      = 50
)

type format uint8

const (
	formatCSV format = iota
	formatJSON
	formatParquet
)

// options is a shape's headers, parsed. The mapping of columns is apart, in mapping.
type options struct {
	format format
	// headerLines is 1 for csv_with_names, and 2 if the types follow.
	headerLines int
	skipLines   int
	dialect     decode.Dialect
	json        decode.JSONOptions
	jsonPaths   []decode.Path
	compression decode.Compression
	charset     decode.Charset
	timeout     time.Duration
	// mode is nil if the table decides.
	mode     *node.Mode
	load     load.Options
	warnings []string
}

// optionParser keeps the first error, so that the headers can be read as a list.
type optionParser struct{ err error }

func (p *optionParser) refuse(header, text, expected string) {
	if p.err == nil {
		p.err = problem.New(problem.BadSetting, "the header %s must be %s, not %s", header, expected, decode.Excerpt([]byte(text)))
	}
}

func (p *optionParser) wrap(header string, err error) {
	if err != nil && p.err == nil {
		p.err = inHeader(header, err)
	}
}

func inHeader(header string, err error) error {
	return problem.New(problem.CodeOf(err), "in the header %s: %w", header, err)
}

func (p *optionParser) flag(header, text string) bool {
	on := strings.EqualFold(text, "true")
	if !on && text != "" && !strings.EqualFold(text, "false") {
		p.refuse(header, text, "true or false")
	}
	return on
}

func (p *optionParser) count(header, text string, most int) int {
	n, err := strconv.Atoi(cmp.Or(text, "0"))
	if err != nil || n < 0 || n > most {
		p.refuse(header, text, fmt.Sprintf("a whole number from 0 to %d", most))
	}
	return n
}

// mark reads a separator or delimiter: \t, \n, \r and \\ are escapes, and \x is followed by hex digits.
func (p *optionParser) mark(header, text string) []byte {
	var mark []byte
	for rest := text; rest != ""; {
		if len(rest) < 2 || rest[0] != '\\' {
			mark, rest = append(mark, rest[0]), rest[1:]
		} else if escape := strings.IndexByte(`tnr\`, rest[1]); escape >= 0 {
			mark, rest = append(mark, "\t\n\r\\"[escape]), rest[2:]
		} else if rest[1] == 'x' || rest[1] == 'X' {
			// Doris reads all of \x0d0a as hex. DecodeString returns the pairs before any other character.
			decoded, _ := hex.DecodeString(rest[2:])
			if len(decoded) == 0 {
				p.refuse(header, text, `pairs of hex digits after \x`)
			}
			mark, rest = append(mark, decoded...), rest[2+2*len(decoded):]
		} else {
			mark, rest = append(mark, rest[0]), rest[1:]
		}
	}
	if len(mark) > maxMarkBytes {
		p.refuse(header, text, fmt.Sprintf("at most %d bytes", maxMarkBytes))
	}
	return mark
}

func (p *optionParser) oneByte(header, text string) byte {
	if text == "" {
		return 0
	}
	mark := p.mark(header, text)
	if len(mark) != 1 || mark[0] == 0 {
		p.refuse(header, text, "one byte")
		return 0
	}
	return mark[0]
}

func parseOptions(s *shape, zone *time.Location) (options, error) {
	var p optionParser
	o := options{load: load.Options{Zone: zone, Strict: p.flag("strict_mode", s.strictMode), Partitions: splitNames(s.partitions)}}
	switch strings.ToLower(s.format) {
	case "", "csv":
	case "csv_with_names":
		o.headerLines = 1
	case "csv_with_names_and_types":
		o.headerLines = 2
	case "json":
		o.format = formatJSON
	case "parquet":
		o.format = formatParquet
	default:
		return o, problem.New(problem.NotSupported, "the format %s is not supported: use csv, csv_with_names, "+
			"csv_with_names_and_types, json or parquet", decode.Excerpt([]byte(s.format)))
	}
	o.readCSV(&p, s)
	o.readJSON(&p, s)
	o.readEncoding(&p, s)
	o.timeout = cmp.Or(time.Duration(p.count("timeout", s.timeout, maxTimeoutSeconds))*time.Second, defaultTimeout)
	ratio, err := strconv.ParseFloat(cmp.Or(s.maxFilterRatio, "0"), 64)
	if valid := err == nil && ratio >= 0 && ratio <= 1; !valid {
		p.refuse("max_filter_ratio", s.maxFilterRatio, "a number from 0 to 1")
	}
	o.load.MaxFilterRatio = ratio
	if s.timezone != "" {
		o.load.Zone, err = value.ParseZone(s.timezone)
		p.wrap("timezone", err)
	}
	if s.groupCommit != "" {
		mode, err := node.ParseMode(s.groupCommit)
		p.wrap("group_commit", err)
		o.mode = &mode
	}
	o.noteIdleHeaders(s)
	return o, p.err
}

func (o *options) readCSV(p *optionParser, s *shape) {
	o.dialect = decode.Dialect{
		Separator:        p.mark("column_separator", cmp.Or(s.separator, "\t")),
		Delimiter:        p.mark("line_delimiter", cmp.Or(s.delimiter, "\n")),
		Enclose:          p.oneByte("enclose", s.enclose),
		Escape:           p.oneByte("escape", s.escape),
		TrimDoubleQuotes: p.flag("trim_double_quotes", s.trimDoubleQuotes),
		EmptyAsNull:      p.flag("empty_field_as_null", s.emptyAsNull),
	}
	o.skipLines = p.count("skip_lines", s.skipLines, 1<<31-1)
	if o.format != formatCSV || p.err != nil {
		return
	}
	separator, delimiter := string(o.dialect.Separator), string(o.dialect.Delimiter)
	if strings.Contains(separator, delimiter) {
		p.refuse("column_separator", separator, "free of the line_delimiter")
	}
	if enclose := o.dialect.Enclose; enclose != 0 && (enclose == separator[0] || enclose == delimiter[0]) {
		p.refuse("enclose", s.enclose, "different from column_separator and line_delimiter")
	}
	if escape := o.dialect.Escape; escape != 0 && (escape == separator[0] || escape == delimiter[0]) {
		p.refuse("escape", s.escape, "different from column_separator and line_delimiter")
	}
}

func (o *options) readJSON(p *optionParser, s *shape) {
	o.json = decode.JSONOptions{
		StripOuterArray: p.flag("strip_outer_array", s.stripOuterArray),
		ByLine:          p.flag("read_json_by_line", s.jsonByLine),
		NumbersAsText:   p.flag("num_as_string", s.numAsString),
		Delimiter:       o.dialect.Delimiter,
	}
	if o.format != formatJSON {
		return
	}
	var err error
	if s.jsonRoot != "" {
		o.json.Root, err = decode.ParsePath(s.jsonRoot)
		p.wrap("json_root", err)
	}
	var texts []string
	if s.jsonPaths != "" && (json.Unmarshal([]byte(s.jsonPaths), &texts) != nil || len(texts) == 0) {
		p.refuse("jsonpaths", s.jsonPaths, `a JSON array of paths, such as ["$.id", "$.a.b[0]"]`)
	}
	for _, text := range texts {
		path, err := decode.ParsePath(text)
		p.wrap("jsonpaths", err)
		o.jsonPaths = append(o.jsonPaths, path)
	}
}

func (o *options) readEncoding(p *optionParser, s *shape) {
	const supported = "gz, bz2, lz4, deflate or zstd (others are not supported)"
	named, ok := decode.ParseCompression(s.compressType)
	if !ok {
		p.refuse("compress_type", s.compressType, supported)
	}
	encoded, ok := decode.ParseCompression(s.contentEncoding)
	// Some Java clients name their text's charset here.
	if !ok && !strings.EqualFold(s.contentEncoding, "utf-8") {
		p.refuse("Content-Encoding", s.contentEncoding, supported)
	}
	if o.compression = cmp.Or(named, encoded); encoded != decode.Plain && encoded != o.compression {
		p.refuse("Content-Encoding", s.contentEncoding, "the same as compress_type")
	}
	if o.charset, ok = decode.ParseCharset(s.charset); !ok {
		p.refuse("charset", s.charset, "the name of an encoding, such as utf-8, gbk or windows-1252")
	}
}

// noteIdleHeaders warns of headers that belong to another format. The two separators are let pass, because
// client libraries send them with every format.
func (o *options) noteIdleHeaders(s *shape) {
	for _, header := range []struct {
		name, text string
		applies    bool
	}{
		{"enclose", s.enclose, o.format == formatCSV},
		{"escape", s.escape, o.format == formatCSV},
		{"trim_double_quotes", s.trimDoubleQuotes, o.format == formatCSV},
		{"empty_field_as_null", s.emptyAsNull, o.format == formatCSV},
		{"skip_lines", s.skipLines, o.format == formatCSV},
		{"jsonpaths", s.jsonPaths, o.format == formatJSON},
		{"json_root", s.jsonRoot, o.format == formatJSON},
		{"strip_outer_array", s.stripOuterArray, o.format == formatJSON},
		{"read_json_by_line", s.jsonByLine, o.format == formatJSON},
		{"num_as_string", s.numAsString, o.format == formatJSON},
		{"charset", s.charset, o.format != formatParquet},
	} {
		if header.text != "" && !header.applies && !strings.EqualFold(header.text, "false") {
			o.warnings = append(o.warnings, fmt.Sprintf("the header %s has no effect with the format %s", header.name, cmp.Or(s.format, "csv")))
		}
	}
}

// splitNames reads a list of names with commas between them.
func splitNames(text string) []string {
	var names []string
	for name := range strings.SplitSeq(text, ",") {
		if name = strings.Trim(name, " \t`"); name != "" {
			names = append(names, name)
		}
	}
	return names
}
