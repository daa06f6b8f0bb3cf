package bench

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
)

// figure is a column of the report.
type figure struct {
	heading string
	digits  int
}

var (
	rowsPerSecond      = figure{"rows/s", 0}
	medianLatency      = figure{"p50 ms", 3}
	tailLatency        = figure{"p99 ms", 3}
	loadsPerCommit     = figure{"loads/commit", 1}
	loadsPerSync       = figure{"loads/fsync", 1}
	allocationsPerLoad = figure{"allocs/load", 1}
	bytesPerRow        = figure{"bytes/row", 1}
	groupByTime        = figure{"GROUP BY ms", 1}

	figures = []figure{rowsPerSecond, medianLatency, tailLatency, loadsPerCommit, loadsPerSync, allocationsPerLoad, bytesPerRow, groupByTime}
)

// sample holds the figures that a run yields for its server.
type sample map[figure]float64

// combine reduces each figure over the samples that have it.
func combine(samples []sample, reduce func(figure, []float64) float64) sample {
	combined := sample{}
	for _, f := range figures {
		var values []float64
		for _, s := range samples {
			if value, ok := s[f]; ok {
				values = append(values, value)
			}
		}
		if len(values) > 0 {
			combined[f] = reduce(f, values)
		}
	}
	return combined
}

func median(_ figure, values []float64) float64 { return quantile(values, 0.5) }

func best(f figure, values []float64) float64 {
	if f == rowsPerSecond {
		return slices.Max(values)
	}
	return slices.Min(values)
}

// report prints each server's medians, and then Carpool's, which come first, divided by the others'. In each
// column it is held against whichever peer did better there.
func report(out io.Writer, workload Workload, targets []*target, samples [][]sample) error {
	fmt.Fprintf(out, "\n%v (runs: %d)\n", workload, len(samples[0]))
	medians := make([]sample, len(targets))
	for i := range targets {
		medians[i] = combine(samples[i], median)
	}
	anywhere := combine(medians, median)
	shown := slices.DeleteFunc(slices.Clone(figures), func(f figure) bool { return anywhere[f] == 0 })
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	line := func(name string, text func(figure) string) {
		cells := []string{name}
		for _, f := range shown {
			cells = append(cells, text(f))
		}
		fmt.Fprintln(table, strings.Join(cells, "\t")+"\t")
	}
	ratios := func(name string, other sample) {
		line(carpoolName+" / "+name, func(f figure) string {
			if medians[0][f] == 0 || other[f] == 0 {
				return "-"
			}
			return fmt.Sprintf("%.3fx", medians[0][f]/other[f])
		})
	}

	line("", func(f figure) string { return f.heading })
	var peers []sample
	for i, t := range targets {
		line(t.name, func(f figure) string {
			if medians[i][f] == 0 {
				return "-"
			}
			return fmt.Sprintf("%.*f", f.digits, medians[i][f])
		})
		if t.isPeer() {
			peers = append(peers, medians[i])
		}
	}
	if len(peers) > 0 {
		ratios("best peer", combine(peers, best))
	}
	for i, t := range targets {
		if i > 0 && !t.isPeer() {
			ratios(t.name, medians[i])
		}
	}
	return table.Flush()
}
