package dialect

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// What translations mean is tested by running them, in the query package. These tests need no DuckDB.

var testSession = Session{
	Database: "d", Now: time.Unix(1700000000, 0).UTC(),
	Variable: func(string) (value.Value, error) { return scalar.Text("x"), nil },
	Table: func(_, _ string, _ *AsOf) (*schema.Table, error) {
		return &schema.Table{Model: schema.Duplicate, Columns: []schema.Column{
			{ID: 1, Name: "k", Type: intType}, {ID: 2, Name: "v", Type: stringType}, {ID: 3, Name: "price", Type: decimalType(4, 2)},
			{ID: 4, Name: "tags", Type: arrayOf(stringType)}, {ID: 5, Name: "at", Type: dateTimeType(3)}, {ID: 6, Name: "j", Type: jsonType},
		}}, nil
	},
}

func TestAStatementPastALimitIsRefused(t *testing.T) {
	nest := func(opening, middle, closing string, depth int) string {
		return strings.Repeat(opening, depth) + middle + strings.Repeat(closing, depth)
	}
	const deep = 50_000
	for name, sql := range map[string]string{
		"parentheses":  "SELECT " + nest("(", "1", ")", deep),
		"calls":        "SELECT " + nest("abs(", "1", ")", deep),
		"a chain":      "SELECT 1" + strings.Repeat("+1", deep),
		"NOT":          "SELECT " + nest("NOT ", "1", "", deep),
		"signs":        "SELECT " + nest("~", "1", "", deep),
		"intervals":    "SELECT " + nest("INTERVAL ", "1", " DAY", deep),
		"subscripts":   "SELECT j" + strings.Repeat("['a']", deep),
		"members":      "SELECT j" + strings.Repeat(".a", deep) + " FROM t",
		"subqueries":   nest("SELECT (", "1", ")", deep),
		"nested joins": "SELECT 1 FROM " + nest("(", "t", ")", deep),
		"joins":        "SELECT 1 FROM t" + strings.Repeat(" JOIN t", deep),
		"unions":       "SELECT 1" + strings.Repeat(" UNION SELECT 1", deep),
		"columns":      "SELECT *" + strings.Repeat(", *", deep) + " FROM t",
		"a cube":       "SELECT 1 FROM t GROUP BY CUBE(k" + strings.Repeat(", k", 20) + ")",
		"doubling":     "SELECT " + nest("nullif(", "k", ", 1)", 60) + " FROM t",
	} {
		if _, err := Translate(sql, nil, testSession); problem.CodeOf(err) != problem.TooLarge {
			t.Errorf("%s: got %.200v", name, err)
		}
	}
}

func TestSyntaxThatIsNotSupportedIsNamed(t *testing.T) {
	for sql, want := range map[string]string{
		"SELECT k FROM t QUALIFY row_number() OVER (ORDER BY k) = 1":                           "QUALIFY",
		"SELECT * FROM (SELECT k FROM t GROUP BY k HAVING k > 1 QUALIFY rank() OVER () = 1) u": "QUALIFY",
		"SELECT k FROM t WHERE v MATCH_ANY 'a'":                                                "MATCH",
		"SELECT k FROM t WHERE v MATCH_ANY ?":                                                  "MATCH",
		"SELECT k FROM t WHERE MATCH (v) AGAINST ('a')":                                        "MATCH",
		"SELECT k FROM t PARTITION (p)":                                                        "PARTITION",
		"SELECT k FROM t FORCE INDEX (i)":                                                      "FORCE",
		"SELECT k FROM t TABLESAMPLE (10 PERCENT)":                                             "TABLESAMPLE",
		"SELECT 1 FROM t RIGHT SEMI JOIN t u ON 1":                                             "RIGHT SEMI JOIN",
		"SELECT 1 FROM t, LATERAL (SELECT k) u":                                                "LATERAL",
		"SELECT k INTO @a FROM t":                                                              "INTO",
		"(SELECT k FROM t) INTO OUTFILE 'x'":                                                   "INTO",
		"SELECT * FROM (SELECT k FROM t FOR UPDATE) u":                                         "locking",
		"SELECT @a := 1":           "variable",
		"EXPLAIN ANALYZE SELECT 1": "ANALYZE",
	} {
		if _, err := Translate(sql, nil, testSession); problem.CodeOf(err) != problem.NotSupported || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", sql, err)
		}
	}
}

func TestConstantsNeedNoEngine(t *testing.T) {
	statement, err := Translate("SELECT @@a AS a, 1 + 2, concat('a', 1), now() - INTERVAL 1 DAY, NULL LIMIT 1", nil, testSession)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for i, cell := range statement.Row {
		got = append(got, string(scalar.AppendText(nil, statement.Types[i], cell)))
	}
	if !slices.Equal(got, []string{"x", "3", "a1", "2023-11-13 22:13:20", ""}) {
		t.Fatalf("got %q", got)
	}
}

func TestEveryFunctionTakesOrRefusesEveryType(t *testing.T) {
	args := []string{"NULL", "k", "v", "price", "tags", "at", "j", "-1", "'day'", "1e0", "TRUE", "[]", "map(1, 2)", "struct(1)"}
	for _, name := range allFunctions() {
		for i, first := range args {
			for _, rest := range []string{"", ", " + first, ", 1", ", " + args[(i+5)%len(args)] + ", " + first, ", 1, 1, " + first} {
				checkTranslation(t, "SELECT "+name+"("+first+rest+") FROM t")
			}
		}
	}
}

func allFunctions() (names []string) {
	for name := range functionNames {
		names = append(names, name)
	}
	for name := range aggregates {
		names = append(names, name)
	}
	slices.Sort(names)
	return names
}

func TestTheManualListsEveryFunction(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/queries.md")
	if err != nil {
		t.Fatal(err)
	}
	listed := words(strings.NewReplacer("`", " ", ",", " ", "(", " ").Replace(string(manual)))
	for _, name := range allFunctions() {
		unit, action, _ := strings.Cut(name, "s_")
		_, isUnit := timeUnits[unit]
		family := name[:strings.LastIndexByte(name, '_')+1] + "<type>"
		if !listed[name] && !listed[family] && (!isUnit || !listed["<unit>s_"+action]) {
			t.Errorf("the manual lacks %s", name)
		}
	}
}

// checkTranslation wants an error for a client, or SQL in which every table was filled in.
func checkTranslation(t *testing.T, sql string) {
	defer func() {
		if cause := recover(); cause != nil {
			t.Fatalf("%s: panic: %v", sql, cause)
		}
	}()
	statement, err := Translate(sql, nil, testSession)
	if err != nil {
		if _, forClient := err.(*problem.Error); !forClient { //nolint:errorlint // It must not be wrapped.
			t.Fatalf("%s: %v", sql, err)
		}
		return
	}
	for _, scan := range statement.Scans {
		scan.MayMatch(func(*schema.Column) Bounds { return Bounds{HasValue: true, Min: new("1"), Max: new("2")} })
	}
	if text := statement.SQL(make([]string, len(statement.Scans))); strings.Contains(text, "\x00") || len(statement.Names) == 0 {
		t.Fatalf("%s became %q", sql, text)
	}
}

func FuzzTranslate(f *testing.F) {
	paths, _ := filepath.Glob("../testdata/*.txt")
	for _, path := range paths {
		script, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		for line := range strings.Lines(string(script)) {
			if sql, _, isQuery := strings.Cut(line, " =>"); isQuery {
				f.Add(strings.TrimPrefix(strings.TrimPrefix(sql, "reads "), "columns "))
			}
		}
	}
	f.Fuzz(checkTranslation)
}
