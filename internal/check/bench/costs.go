package bench

import (
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/parquet-go/parquet-go"
)

// counters reads Carpool's metrics. Other servers have none.
func (r *trial) counters(ctx context.Context) (map[string]float64, error) {
	counters := map[string]float64{}
	if r.target.httpAddr == "" {
		return counters, nil
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+r.target.httpAddr+"/metrics", nil)
	if err != nil {
		return nil, err
	}
	text, err := fetch(r.http, request)
	for line := range strings.Lines(string(text)) {
		name, number, _ := strings.Cut(strings.TrimSpace(line), " ")
		if value, err := strconv.ParseFloat(number, 64); err == nil {
			counters[name] = value
		}
	}
	return counters, err
}

// perLoad returns the figures that follow from two readings of the counters.
func perLoad(before, after map[string]float64) sample {
	s := sample{}
	divide := func(f figure, dividend, divisor string) {
		if a, b := after[dividend]-before[dividend], after[divisor]-before[divisor]; a > 0 && b > 0 {
			s[f] = a / b
		}
	}
	const loads = "carpool_loads_total"
	divide(loadsPerCommit, loads, "group_commit_commit_count")
	divide(loadsPerSync, loads, "carpool_log_syncs_total")
	divide(allocationsPerLoad, "go_memstats_mallocs_total", loads)
	return s
}

// addDiskUse adds the bytes that a row takes in its table's files. No server is charged for its log.
func (r *trial) addDiskUse(ctx context.Context, s sample, rows int64, began time.Time) error {
	var bytes int64
	if r.target.isCarpool() {
		bytes, rows = parquetSince(r.target.dataDir, began)
	} else {
		for _, table := range r.tables {
			if err := r.execute(ctx, fmt.Sprintf(r.target.dialect.analyze, table)); err != nil {
				return err
			}
			var size int64
			if err := r.db.QueryRowContext(ctx, fmt.Sprintf(r.target.dialect.size, table)).Scan(&size); err != nil {
				return err
			}
			bytes += size
		}
	}
	if rows > 0 {
		s[bytesPerRow] = float64(bytes) / float64(rows)
	}
	return nil
}

// parquetSince sums the rowsets written since a time. It counts their rows too, as some of a run's
// rows may still be inline in the commit log, and others in a merged file as well as in its sources.
func parquetSince(dataDir string, since time.Time) (bytes, rows int64) {
	if dataDir == "" {
		return 0, 0
	}
	// A file that cannot be read is being written or removed by the running server, and is left out.
	_ = filepath.WalkDir(filepath.Join(dataDir, "rowsets"), func(path string, _ fs.DirEntry, _ error) error {
		if filepath.Ext(path) != ".parquet" {
			return nil
		}
		file, err := os.Open(path)
		if err != nil {
			return nil
		}
		defer file.Close()
		if info, err := file.Stat(); err == nil && info.ModTime().After(since) {
			if footer, err := parquet.OpenFile(file, info.Size()); err == nil {
				bytes, rows = bytes+info.Size(), rows+footer.NumRows()
			}
		}
		return nil
	})
	return bytes, rows
}
