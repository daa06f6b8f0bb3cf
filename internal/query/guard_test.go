package query_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/query/dialect"
)

func withSecret(t *testing.T) (w *world, rowsetPath string) {
	w = newWorld(t, inRowsets, query.Config{})
	w.exec(t, "CREATE TABLE secret (s STRING)", "INSERT INTO secret VALUES ('hidden')", "CREATE DATABASE private")
	paths, err := w.node.Store().List()
	must(t, err)
	w.exec(t, "CREATE TABLE open (k INT)", "INSERT INTO open VALUES (1)")
	return w, w.node.Store().Path(paths[0])
}

func asGuest(sql string) query.Request {
	r := request(sql)
	r.MaySee = func(db, table string) bool { return db == "d" && (table == "" || table == "open") }
	r.MayRead = func(db, table string) error {
		if !r.MaySee(db, table) {
			return problem.New(problem.Denied, "SELECT denied")
		}
		return nil
	}
	return r
}

func TestAQueryReadsOnlyGrantedTables(t *testing.T) {
	w, _ := withSecret(t)
	for _, sql := range []string{
		"SELECT * FROM secret",
		"SELECT * FROM missing",
		"EXPLAIN SELECT * FROM secret",
		"SELECT (SELECT max(s) FROM secret)",
		"SELECT k FROM open UNION SELECT s FROM d.secret",
		"SELECT k FROM open ORDER BY (SELECT 1 FROM secret)",
		"SELECT k FROM open JOIN open o ON EXISTS (SELECT 1 FROM secret)",
		"WITH secret AS (SELECT * FROM secret) SELECT * FROM secret",
		"WITH secret AS (SELECT 1) SELECT * FROM d.secret",
		"WITH early AS (SELECT * FROM secret), secret AS (SELECT 1) SELECT * FROM early",
		"WITH RECURSIVE secret AS (SELECT * FROM secret UNION SELECT 'x') SELECT * FROM secret",
		"SELECT * FROM (WITH secret AS (SELECT 1) SELECT * FROM secret) a, secret",
		"(WITH secret AS (SELECT 'x') SELECT * FROM secret) UNION SELECT * FROM secret",
		"WITH common1 AS (SELECT 1) SELECT * FROM scan0",
	} {
		w.expect(t, asGuest(sql), "error 1142 SELECT denied")
	}
	w.expect(t, asGuest("WITH secret AS (SELECT k FROM open) SELECT * FROM secret"), "1")
	w.expect(t, asGuest("SELECT schema_name FROM information_schema.schemata"), "information_schema; d")
	w.expect(t, asGuest("SELECT table_name FROM information_schema.tables"), "open")
	w.expect(t, asGuest("SELECT column_name FROM information_schema.columns"), "k")
}

func TestAQueryReachesNoFileOrSetting(t *testing.T) {
	w, path := withSecret(t)
	for sql, want := range map[string]string{
		`SELECT * FROM read_parquet("` + path + `")`: "error 1235",
		`SELECT * FROM "` + path + `"`:               "error 1064",
		"SELECT * FROM `" + path + "`":               "error 1146",
		`COPY open TO "` + path + `"`:                "error 1064",
		"SELECT * FROM duckdb_settings()":            "error 1235",
		"SELECT * FROM duckdb_tables":                "error 1146",
		"SELECT current_setting('temp_directory')":   "error 1235",
		"SELECT current_query()":                     "error 1235",
		"SELECT carpool_batch_cell(1, 0, 0)":         "error 1235",
		"SELECT go_from_unix(1, 0, 99)":              "error 1235",
		"SELECT filename FROM open":                  "error 1054",
		"SET memory_limit = '1TB'":                   "error 1064",
		"EXPLAIN ANALYZE SELECT * FROM open":         "error 1235",
	} {
		w.expect(t, request(sql), want)
	}
}

func TestUsersTextStaysText(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	for _, s := range []string{`'`, `"`, `\`, `'); SELECT 1; --`, `") AS x, ("`, "a\x000\x00b", "$$", "\u00a0", "/*", "?"} {
		name := "`" + strings.ReplaceAll(s, "\x00", "") + "`"
		sql := "SELECT concat(" + name + ", number) FROM (SELECT ? AS " + name + `) s, numbers("number" = "1")`
		w.expect(t, request(sql, text(s)), s+"0")
	}
}

func TestTheGuardRefusesWhatTheTranslatorMustNeverWrite(t *testing.T) {
	w, path := withSecret(t)
	file := dialect.QuoteText(path)
	must(t, w.engine.GuardSQL("WITH common1 AS (SELECT * FROM scan0) SELECT [1] FROM common1, range(3)"))
	for _, sql := range []string{
		"SELECT * FROM read_parquet(" + file + ")",
		"SELECT (SELECT 1 FROM " + file + ")",
		"SELECT * FROM scan0.scan1",
		"SELECT * FROM range((SELECT count(*) FROM glob('*')))",
		"SELECT current_setting('temp_directory')",
		"SELECT carpool_batch_cell(1, 0, 0)",
		"SELECT * FROM (DESCRIBE SELECT 1)",
		"SELECT 1; SELECT 2",
		"COPY scan0 TO " + file,
	} {
		if w.engine.GuardSQL(sql) == nil {
			t.Errorf("the guard passed %s", sql)
		}
	}
}

func TestDuckDBItselfIsLockedDown(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	outside := filepath.Join(t.TempDir(), "outside.csv")
	must(t, os.WriteFile(outside, []byte("1\n"), 0o600))
	for sql, want := range map[string]string{
		"SELECT * FROM read_csv(" + dialect.QuoteText(outside) + ")": "disabled by configuration",
		"COPY (SELECT 2) TO " + dialect.QuoteText(outside):           "disabled by configuration",
		"LOAD " + dialect.QuoteText(outside):                         "disabled",
		"SET enable_external_access = true":                          "locked",
		"SET memory_limit = '1TB'":                                   "locked",
	} {
		if err := w.engine.ExecUnguarded(sql); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", sql, err, want)
		}
	}
}

func TestErrorsAndPlansShowNoPathOrTranslation(t *testing.T) {
	w, path := withSecret(t)
	plan := w.ask(request("EXPLAIN SELECT s FROM secret WHERE s > 'a'"))
	if !strings.HasPrefix(plan, "TABLE d.secret: version=1, rowsets=1/1, inline rows=0;") || !strings.Contains(plan, "PARQUET") || strings.Contains(plan, "k=1") {
		t.Errorf("the plan is %s", plan)
	}
	must(t, os.WriteFile(path, []byte("this is no longer a Parquet file"), 0o600))
	for _, sql := range []string{
		"SELECT * FROM secret",
		"SELECT CAST(k + 999 AS TINYINT) FROM open",
		"SELECT sum(sum(k)) FROM open",
		"SELECT date_format(k, '%Y'), count(*) FROM open",
		"SELECT k FROM open WHERE concat(k) REGEXP concat('(', k)",
	} {
		got := w.ask(request(sql))
		for _, internal := range []string{"k=1", "LINE", "carpool_", "t1.", "\n"} {
			if !strings.HasPrefix(got, "error ") || strings.Contains(got, internal) {
				t.Errorf("%s: %s", sql, got)
			}
		}
	}
}
