package schema

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// The limits of a table.
const (
	maxNameBytes  = 256
	MaxColumns    = 4096
	maxPartitions = 4096
)

// CheckName checks the name of a database, table, column or the like; what says which.
func CheckName(what, name string) error {
	switch {
	case name == "":
		return invalid("a %s name cannot be empty", what)
	case len(name) > maxNameBytes:
		return invalid("a %s name has at most %d bytes, not %d", what, maxNameBytes, len(name))
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return invalid("the %s name %q has a control character or is not UTF-8", what, name)
	case strings.TrimSpace(name) != name:
		return invalid("the %s name %q starts or ends with a space", what, name)
	}
	return nil
}

// QuoteName returns name as a quoted SQL name.
func QuoteName(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

var textEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "\r", `\r`, "\x00", `\0`)

// QuoteText returns text as an SQL string.
func QuoteText(text string) string { return `"` + textEscapes.Replace(text) + `"` }

func quoteIfNeeded(name string) string {
	for i, c := range name {
		if c != '_' && (c|0x20 < 'a' || c|0x20 > 'z') && (i == 0 || c < '0' || c > '9') {
			return QuoteName(name)
		}
	}
	return name
}
