// Package query answers SELECT statements, and finds the rows to delete, with an embedded, locked-down DuckDB.
//
// A query takes these steps, each in a file of its own:
//
//	dialect     parses it, checks access to each table, and translates it
//	guard.go    has DuckDB parse the translation, and checks that it reaches nothing else
//	plan.go     takes one snapshot of its tables, and skips the files that cannot match
//	scan.go     writes the SQL that reads a table's files and merges its keys
//	masks.go    tells DuckDB which of those files' rows are dead
//	run.go      runs it within the limits, and streams its rows
//
// A DELETE is such a query for row numbers (delete.go, find.go), which become masks in one commit (removal.go).
//
// DuckDB holds no data of its own. It reads rowsets in place, and inline rows from scratch files.
package query
