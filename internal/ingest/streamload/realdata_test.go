package streamload_test

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

type realFile struct {
	name, table string
	headers     []string
	// results holds statements, with %s for the table, and what each gives.
	results map[string]string
}

var realCSVs = []realFile{
	{
		"airports.csv",
		"(iata VARCHAR(8), name VARCHAR(100), city VARCHAR(60), state VARCHAR(4), country VARCHAR(40), latitude DECIMAL(12,8), longitude DECIMAL(12,8))",
		with(withNames, commas, quotes),
		map[string]string{
			"SELECT count(*), count(DISTINCT state), sum(latitude) FROM %s": "3376,57,135077.84146143",
			"SELECT count(*) FROM %s WHERE state = 'TX'":                    "209",
			"SELECT name FROM %s WHERE iata = 'DBN'":                        `W. H. "Bud" Barron`,
		},
	},
	{
		"seattle-weather.csv",
		"(date DATE, precipitation DECIMAL(5,1), temp_max DECIMAL(4,1), temp_min DECIMAL(4,1), wind DECIMAL(4,1), weather VARCHAR(10))",
		with(withNames, commas),
		map[string]string{"SELECT count(*), sum(precipitation), min(temp_min), max(date) FROM %s": "1461,4426.0,-7.1,2015-12-31"},
	},
}

var earthquakes = realFile{
	"earthquakes.json",
	"(id VARCHAR(20), mag DECIMAL(4,2), felt INT, depth DOUBLE)",
	with(asJSON, "json_root: $.features", "strip_outer_array: true",
		`jsonpaths: ["$.id", "$.properties.mag", "$.properties.felt", "$.geometry.coordinates[2]"]`),
	map[string]string{"SELECT count(*), sum(mag), count(*) - count(felt), max(depth) FROM %s": "1707,2616.39,1580,573.76"},
}

// checkRealFiles loads each file in each mode, as the bodies that split makes of it, from 64 clients.
func checkRealFiles(t *testing.T, files []realFile, split func(text string) []string) {
	s := start(t)
	for _, file := range files {
		text, err := os.ReadFile(filepath.Join("..", "..", "..", "..", "shared", "data", file.name))
		if err != nil {
			t.Skipf("the real data is not here: %v", err)
		}
		for _, mode := range modes {
			table := "d." + file.name[:7] + "_" + mode
			s.Exec(t, "CREATE TABLE "+table+file.table)
			headers := append(with("group_commit: "+mode), file.headers...)
			bodies := split(string(text))
			var clients sync.WaitGroup
			for client := range 64 {
				clients.Go(func() {
					for i := client; i < len(bodies); i += 64 {
						reply, err := s.TryLoad(t.Context(), table, strings.NewReader(bodies[i]), headers...)
						if err != nil || reply.Status != "Success" || reply.Warnings != nil {
							t.Errorf("%s: %+v, %v", table, reply, err)
							return
						}
					}
				})
			}
			clients.Wait()
			for statement, want := range file.results {
				expectRows(t, s, strings.Replace(statement, "%s", table, 1), want)
			}
		}
	}
}

func TestRealFilesLoadWhole(t *testing.T) {
	checkRealFiles(t, append(realCSVs, earthquakes), func(text string) []string { return []string{text} })
}

func TestRealFilesLoadRowByRowFromManyClients(t *testing.T) {
	checkRealFiles(t, realCSVs, func(text string) (bodies []string) {
		header, rows, _ := strings.Cut(text, "\n")
		for row := range strings.Lines(rows) {
			bodies = append(bodies, header+"\n"+row)
		}
		return bodies
	})
}
