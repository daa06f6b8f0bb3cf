// Package iceberg publishes tables as Iceberg v2 tables in a folder, and serves a read-only REST catalog of them.
//
// Each table has a folder of immutable files, and one pointer that says which of them count. Publishing is:
//
//	publisher.go   picks the tables that are due, and pins a version of each
//	data.go        keeps, links or writes the data files of that version
//	deletes.go     lists each data file's dead rows in a delete file
//	steps.go       gets from the published files to those, in snapshots that each do one thing
//	snapshot.go    finds what a snapshot adds and removes
//	manifest.go    writes its manifests and their list
//	metadata.go    writes the table's metadata
//	folder.go      replaces the pointer, and then removes every file that it does not name
//
// New files take fresh names and are durable before the pointer is replaced, and nothing is carried in memory from
// one publication to the next. So a crash at any step leaves the old state or the new, and some files to sweep.
//
// Of iceberg-go it uses only the root package, which does no I/O of its own. Its table package would bring in
// Arrow's compute kernels and Substrait for the sake of one JSON document.
package iceberg
