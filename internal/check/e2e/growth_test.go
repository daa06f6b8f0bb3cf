package e2e

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

// growth is one way for a server's data to grow.
type growth struct {
	name string
	size int
	// statements are those of one step. The smaller run has size steps.
	statements func(step int) []string
	// stored is a query that counts what was written: perStep for each step.
	stored  string
	perStep int
}

const rowsPerInsert = 1000

var growths = []growth{
	{"rows", 300, func(step int) []string {
		var rows strings.Builder
		for row := range rowsPerInsert {
			fmt.Fprintf(&rows, ",(%d,'row %d')", step*rowsPerInsert+row, row)
		}
		return []string{"INSERT INTO d.t VALUES " + rows.String()[1:]}
	}, "SELECT count(*) FROM d.t", rowsPerInsert},
	{"tables", 500, func(step int) []string {
		table := "d.more" + strconv.Itoa(step)
		return []string{"CREATE TABLE " + table + " (k INT, v VARCHAR(20))", "INSERT INTO " + table + " VALUES (1, 'a')"}
	}, "SELECT sum(table_rows) FROM information_schema.tables WHERE table_schema = 'd'", 1},
	{"labels", 20_000, func(step int) []string {
		return []string{fmt.Sprintf("INSERT INTO d.t WITH LABEL load_%d VALUES (%d, 'a')", step, step)}
	}, "SELECT count(*) FROM d.t", 1},
	{"commits", 5000, func(step int) []string {
		return []string{"SET group_commit = off_mode", fmt.Sprintf("INSERT INTO d.t VALUES (%d, 'a')", step)}
	}, "SELECT count(*) FROM d.t", 1},
}

// measure times the writing of steps to a new server, and its restart after a kill until it has counted them.
func (g growth) measure(b *testing.B, steps int) (write, restart time.Duration) {
	const clients = 32
	s := Start(b)
	defer s.Kill(b)
	s.Exec(b, "CREATE DATABASE d", "CREATE TABLE d.t (k INT, v VARCHAR(20))")
	var writers sync.WaitGroup
	started := time.Now()
	for client := range clients {
		writers.Go(func() {
			connection := s.Open("group_commit=async_mode")
			defer connection.Close()
			for step := client; step < steps; step += clients {
				for _, statement := range g.statements(step) {
					if _, err := connection.Exec(statement); err != nil {
						b.Error(err)
						return
					}
				}
			}
		})
	}
	writers.Wait()
	s.Exec(b, "ADMIN FLUSH")
	write, started = time.Since(started), time.Now()
	s.Restart(b)
	s.Expect(b, g.stored, strconv.Itoa(steps*g.perStep))
	return write, time.Since(started)
}

// BenchmarkTenfold reports what ten times the rows, tables, labels or commits cost, as a multiple of the time at the
// smaller size. Linear growth gives 10, or less where a fixed cost counts.
func BenchmarkTenfold(b *testing.B) {
	for _, g := range growths {
		b.Run(g.name, func(b *testing.B) {
			var write, restart [2]time.Duration
			for b.Loop() {
				for i, steps := range []int{g.size, 10 * g.size} {
					wrote, restarted := g.measure(b, steps)
					b.Logf("%d %s: written in %v, restarted in %v", steps*g.perStep, g.name, wrote, restarted)
					write[i], restart[i] = write[i]+wrote, restart[i]+restarted
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(write[1])/float64(write[0]), "x-write")
			b.ReportMetric(float64(restart[1])/float64(restart[0]), "x-restart")
		})
	}
}
