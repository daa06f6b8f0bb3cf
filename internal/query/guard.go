package query

import (
	"fmt"
	"regexp"
	"strconv"

	"github.com/carpooldb/carpool/internal/base/jsonscan"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/dialect"
)

// The translation should be safe by construction. The guard does not rely on that: DuckDB may read any rowset
// and write beside it, so one slip in quoting would hand a user every table.

// guard checks DuckDB's own parse of a statement, with a plain name in place of each granted table.
func (r *run) guard(statement *dialect.Statement) error {
	names := make([]string, len(statement.Scans))
	for i := range names {
		names[i] = "scan" + strconv.Itoa(i)
	}
	return r.guardSQL(statement.SQL(names))
}

func (r *run) guardSQL(sql string) error {
	cells, err := r.chunk("SELECT json_serialize_sql(CAST(? AS VARCHAR), skip_null := true, skip_empty := true)", sql)
	if err != nil {
		return err
	}
	g := treeGuard{tree: jsonscan.Of(cells[0].Bytes)}
	end := g.walk(0, 0, "")
	if g.refusal == nil && (end < 0 || g.statements != 1) {
		return problem.New(problem.Denied, "SELECT denied: the query is not a single SELECT")
	}
	return g.refusal
}

var (
	// A table's name is one that the translator makes up. If it is out of scope, it names nothing: DuckDB's
	// catalog is empty, and a file's name would need an extension.
	madeUpName = regexp.MustCompile(`^(scan|common)[0-9]+$`)
	// revealing are the scalar functions that tell of settings, paths, SQL or other statements' rows.
	revealing = regexp.MustCompile(`(?i)^(current_|get|pg_|duckdb_|carpool_batch|carpool_mask|json_serialize|json_deserialize|write_log|nextval|stats$|version$)`)
)

type treeGuard struct {
	tree       jsonscan.Scanner
	statements int
	refusal    error
}

// walk visits a value of the tree, and all below it. within is the key that it lies under. It returns the
// offset after the value, or -1 if the value is refused or cannot be read.
func (g *treeGuard) walk(at, depth int, within string) int {
	first, at := g.tree.Token(at)
	switch first {
	case '[':
		return g.tree.Members(at, depth, func(_ []byte, at int) int {
			if within == "statements" {
				g.statements++
			}
			return g.walk(at, depth+1, "")
		})
	case '{':
		return g.tree.Members(at, depth, func(key []byte, at int) int {
			if g.tree.Data[at] == '"' {
				return g.property(at, within, string(key))
			}
			return g.walk(at, depth+1, string(key))
		})
	default:
		return g.tree.Skip(at, depth)
	}
}

// property is walk for a string in an object.
func (g *treeGuard) property(at int, within, key string) int {
	end, _ := g.tree.Text(at)
	if end < 0 {
		return -1
	}
	text := jsonscan.Unescaped(g.tree.Data[at+1 : end-1])
	g.refusal = checkProperty(within, key, string(text))
	if g.refusal != nil {
		return -1
	}
	return end
}

func checkProperty(within, key, text string) error {
	what := ""
	switch {
	case key == "error_message":
		return mapError("Parser Error: " + text)
	case key == "table_name" && !madeUpName.MatchString(text), key == "schema_name", key == "catalog_name":
		what = "a table that was not granted"
	case key == "function_name" && (within == "function" && text != "range" || revealing.MatchString(text)):
		what = fmt.Sprintf("the function %.64s", text)
	case key == "type" && (text == "SHOW_REF" || text == "PIVOT"):
		what = "a statement that is not a SELECT"
	default:
		return nil
	}
	return problem.New(problem.Denied, "SELECT denied: the query uses %s", what)
}
