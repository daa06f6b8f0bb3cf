package query_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/query"
)

const fewerRows = 1_000_000

// cost is the process's processor time, and the time that passed.
type cost struct{ cpu, wall time.Duration }

func processTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// add runs a statement, whose answer must begin with want.
func (c *cost) add(b *testing.B, run func(query.Request) string, sql, want string) (answer string) {
	cpu, start := processTime(b), time.Now()
	answer = run(request(sql))
	c.cpu += processTime(b) - cpu
	c.wall += time.Since(start)
	if !strings.HasPrefix(answer, want) || strings.HasPrefix(answer, "error") {
		b.Fatalf("%s: %.200s", sql, answer)
	}
	return answer
}

func (c cost) reportRatio(b *testing.B, name string, base cost) {
	b.ReportMetric(float64(c.cpu)/float64(base.cpu), "cpu-"+name)
	b.ReportMetric(float64(c.wall)/float64(base.wall), "wall-"+name)
}

// BenchmarkDeletes gives each cost, its ratio to that of a query run in turns with it, and for the larger table
// its ratio to the smaller one's. Give it a count, such as -benchtime 20x.
func BenchmarkDeletes(b *testing.B) {
	for _, model := range []string{"DUPLICATE", "UNIQUE"} {
		smaller := map[string]cost{}
		for _, rows := range []int{fewerRows, 10 * fewerRows} {
			b.Run(fmt.Sprintf("%s/%d", model, rows), func(b *testing.B) { benchmarkDeletes(b, model, rows, smaller) })
		}
	}
}

func benchmarkDeletes(b *testing.B, model string, rows int, smaller map[string]cost) {
	const loads, spread = 10, 7_368_787
	w := newWorld(b, inRowsets, query.Config{})
	w.exec(b, "CREATE TABLE t (id BIGINT, code BIGINT, status INT, size INT) "+model+" KEY(id)")
	// Statistics find an id, and not a code. The codes are the ids in another order.
	for load := range loads {
		const format = `INSERT INTO t SELECT id, id * %d %% %d, id %% 97, id %% 1009 FROM (SELECT number + %d id FROM numbers("number" = "%d")) ids`
		w.exec(b, fmt.Sprintf(format, spread, rows, load*rows/loads, rows/loads))
	}
	report := func(b *testing.B, name string, measured, base cost, times int) {
		each := cost{measured.cpu / time.Duration(times), measured.wall / time.Duration(times)}
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(each.cpu.Seconds()*1000, "cpu-ms")
		b.ReportMetric(each.wall.Seconds()*1000, "wall-ms")
		if base != (cost{}) {
			measured.reportRatio(b, "ratio", base)
		}
		if rows == fewerRows {
			smaller[name] = each
		} else if before, found := smaller[name]; found {
			each.reportRatio(b, "growth", before)
		}
	}
	deleted := 0
	oneRow := func(name, column string, factor int) {
		b.Run(name, func(b *testing.B) {
			var selects, deletes cost
			for b.Loop() {
				var where string
				// The row may have gone with the tenth.
				for found := ""; found == ""; found = w.ask(request("SELECT id FROM t WHERE id = " + fmt.Sprint(deleted*spread%rows))) {
					deleted++
					where = fmt.Sprintf(" FROM t WHERE %s = %d", column, deleted*spread%rows*factor%rows)
				}
				selects.add(b, w.ask, "SELECT *"+where, fmt.Sprint(deleted*spread%rows, "|"))
				deletes.add(b, w.remove, "DELETE"+where, "1")
			}
			report(b, name, deletes, selects, b.N)
		})
	}
	oneRow("one-row-by-scan", "code", spread)
	oneRow("one-row-by-key", "id", 1)

	var tenth cost
	w.deleteTenth(b, &tenth, rows)
	b.Run("a-tenth", func(b *testing.B) { report(b, "a-tenth", tenth, cost{}, 1) })
	groupBy := func(name, results string) {
		b.Run(name, func(b *testing.B) {
			const format = "SELECT status, %s FROM t %s GROUP BY status ORDER BY status"
			var before, after cost
			for b.Loop() {
				// No row is dead at that version, so it is read with a plain scan.
				before.add(b, w.ask, fmt.Sprintf(format, results, fmt.Sprint("FOR VERSION AS OF ", loads)), "0|")
				after.add(b, w.ask, fmt.Sprintf(format, results, ""), "0|")
			}
			report(b, name, after, before, b.N)
		})
	}
	groupBy("group-and-sum", "count(*), sum(size)")
	groupBy("group-and-count", "count(*)")
	oneRow("one-more-row-by-scan", "code", spread)
}

func (w *world) deleteTenth(b *testing.B, c *cost, rows int) {
	var count int
	_, err := fmt.Sscan(c.add(b, w.remove, "DELETE FROM t WHERE rand() < 0.1", ""), &count)
	must(b, err)
	if count < rows/11 || count > rows/9 {
		b.Fatalf("%d of %d rows were deleted", count, rows)
	}
}
