package sql

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

var testValues = schema.Values{
	Canonical: func(t schema.Type, text string) (string, error) {
		return value.Canonical(t, withBytes(value.Text, text), nil)
	},
	Compare: value.Compare,
	Zone:    value.ParseZone,
	Now:     "2024-02-29 10:30:00.999999",
}

func sampleTables(t testing.TB) (texts []string) {
	paths, _ := filepath.Glob("testdata/tables/*.sql")
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		texts = append(texts, string(text))
	}
	if len(texts) == 0 {
		t.Fatal("no sample tables")
	}
	return texts
}

func create(t testing.TB, text string) *schema.Table {
	t.Helper()
	statement, err := Parse(text)
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	table, _, err := schema.Create(statement.(*CreateTable).Spec, testValues)
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return table
}

// checkRoundTrip checks a new table against its printed and its stored form.
func checkRoundTrip(t *testing.T, table *schema.Table) {
	t.Helper()
	printed := table.CreateSQL("t")
	if diff := cmp.Diff(table, create(t, printed)); diff != "" {
		t.Fatalf("%s\nmakes another table:\n%s", printed, diff)
	}
	stored, err := schema.Decode(table.Encode())
	if diff := cmp.Diff(table, stored); diff != "" {
		t.Fatalf("the stored form differs: %v\n%s", err, diff)
	}
}

func TestShowCreateTableParsesBackToTheSameTable(t *testing.T) {
	for _, text := range sampleTables(t) {
		checkRoundTrip(t, create(t, text))
	}
}

func FuzzParse(f *testing.F) {
	var tables []*schema.Table
	seeds := slices.Concat(slices.Collect(maps.Keys(statements)), slices.Collect(maps.Keys(syntaxErrors)), slices.Collect(maps.Keys(unsupported)))
	for _, text := range sampleTables(f) {
		seeds, tables = append(seeds, text), append(tables, create(f, text))
	}
	for text := range literals {
		seeds = append(seeds, "INSERT INTO t VALUES ("+text+", ?, now(3)), (1 + ?)")
	}
	seeds = append(seeds, "ALTER TABLE t MODIFY COLUMN total DECIMAL(20, 4) FIRST, RENAME COLUMN changed at",
		"ALTER TABLE t ADD PARTITION p VALUES [('2020-01-01'), ('2021-01-01'))",
		"CREATE TABLE t (a INT) PARTITION BY RANGE(a) (FROM (-5) TO (20) INTERVAL 10)")
	slices.Sort(seeds)
	for _, text := range seeds {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		tokens, _ := Tokenize(text)
		for _, token := range tokens {
			token.Value()
		}
		_, _ = Split(text)
		statement, err := Parse(text)
		if code := problem.CodeOf(err); err != nil && !slices.Contains([]problem.Code{problem.Syntax, problem.NotSupported, problem.TooLarge}, code) {
			t.Fatalf("error %d: %v", code, err)
		}
		switch statement := statement.(type) {
		case *Insert:
			checkRows(t, statement, text)
		case *CreateTable:
			if statement.Spec == nil {
				break
			}
			if table, _, err := schema.Create(statement.Spec, testValues); err == nil {
				checkRoundTrip(t, table)
			}
		case *AlterTable:
			for _, old := range tables {
				checkAlter(t, old, statement.Changes)
			}
		}
	})
}

func checkRows(t *testing.T, insert *Insert, text string) {
	if insert.Query != nil {
		return
	}
	var rows RowScanner
	for rows.Reset(insert, text); rows.Next(); {
		for _, v := range rows.Values {
			if v.Kind == value.JSON && !json.Valid(v.Bytes) {
				t.Fatalf("a literal became %s", v.Bytes)
			}
		}
		for _, hole := range rows.Holes {
			if hole.Column >= len(rows.Values) || hole.FirstParam+hole.Params > rows.Params() || !strings.Contains(text, hole.Text) {
				t.Fatalf("hole %+v", hole)
			}
		}
	}
}

func checkAlter(t *testing.T, old *schema.Table, changes []schema.Change) {
	before := string(old.Encode())
	changed, _, err := schema.Alter(old, changes, testValues)
	if string(old.Encode()) != before {
		t.Fatal("the old revision changed")
	}
	if err != nil {
		return
	}
	if printed := changed.CreateSQL("t"); create(t, printed).CreateSQL("t") != printed {
		t.Fatalf("%s\nmakes another table", printed)
	}
}
