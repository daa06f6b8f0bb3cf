package query

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query/dialect"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// A removal finds its rows with one query, which gives the place of each. Where stored rows can be judged one by
// one, that is a plain scan. Otherwise the keys are merged and judged, and then joined with all their stored rows.

// find fills in r.dying and r.count.
func (e *Engine) find(ctx context.Context, r *removal) error {
	run, err := e.open(ctx, e.removals)
	if err != nil {
		return err
	}
	defer run.finish()
	r.dying = map[int]*roaring64.Bitmap{}
	s := &stream{run: run}
	var files []file
	err = run.step(func() (err error) {
		var sql string
		sql, files, err = r.search(run)
		if err != nil {
			return err
		}
		if err := run.sleep(r.plan.Sleep); err != nil {
			return err
		}
		return s.start(sql, r.plan.Statement)
	})
	if err != nil {
		return err
	}
	return r.gather(s, files)
}

// mergesKeys reports whether rows can only be judged, or counted, once their keys are merged.
func (r *removal) mergesKeys() bool {
	return r.table.Def.Model != schema.Duplicate && (r.isStatement || r.condition.ValueColumn() != nil)
}

// leavesMarkers reports whether each key gets a delete marker with its sequence value, so that a late row with a
// smaller one stays hidden. FORCE is for erasing, and a marker would keep the key on disk.
func (r *removal) leavesMarkers() bool {
	return r.isStatement && !r.force && r.table.Def.SequenceColumn != 0
}

// takesMarkers reports whether a key whose newest row is a delete marker can match, and lose its stored rows.
func (r *removal) takesMarkers() bool {
	return !r.isStatement || r.force && r.condition.ValueColumn() == nil
}

// search returns the query, and the files that its places refer to.
func (r *removal) search(run *run) (sql string, files []file, err error) {
	p := r.plan
	if err := run.guard(p.Statement); err != nil {
		return "", nil, err
	}
	// The target is the first of the tables. Every mention of it reads the deletion's view.
	others, err := run.snapshot(p.tables[1:])
	if err != nil {
		return "", nil, err
	}
	views := append([]node.View{r.deletion.View}, others...)
	p.fetchesLate = r.table
	tables := make([]string, len(p.Scans))
	for i, scan := range p.Scans[1:] {
		tables[i+1], _, err = run.readScan(p, scan, views)
		if err != nil {
			return "", nil, err
		}
	}
	files, err = r.filesToRead(run)
	if err != nil {
		return "", nil, err
	}
	statement := func(target string) string {
		tables[0] = target
		return p.SQL(tables)
	}
	switch {
	case len(files) == 0:
		// It still runs, so that a wrong condition is an error whatever the table holds.
		return statement(emptySQL(r.condition.Target)), nil, nil
	case r.mergesKeys():
		return r.keysSQL(statement, files), files, nil
	default:
		return r.rowsSQL(statement, files), files, nil
	}
}

// filesToRead leaves out the files in which no row matches, and retires those in which all do.
func (r *removal) filesToRead(run *run) (unsure []file, err error) {
	view := r.deletion.View
	files, _, err := run.files(r.condition.Target, view)
	if err != nil {
		return nil, err
	}
	for _, f := range files {
		switch {
		case r.mergesKeys() || !r.condition.MustMatch(f.bounds):
			unsure = append(unsure, f)
		case f.part.Rowset == nil:
			return nil, errInline
		default:
			r.dying[f.place] = nil
			r.count += f.part.Rows() - f.part.DeadRows()
		}
	}
	if err := run.fetch(unsure); err != nil {
		return nil, err
	}
	return unsure, run.subtract(unsure, view.Version)
}

// carried returns the name under which one of the inner columns passes through the user's statement.
func (r *removal) carried(name string) string {
	for r.table.Def.Find(name) >= 0 {
		name += "#"
	}
	return dialect.QuoteName(name)
}

// rowsSQL gives the place of each stored row that matches.
func (r *removal) rowsSQL(statement func(target string) string, files []file) string {
	scan := r.condition.Target
	rows := storedSQL(files, neededColumns(scan, false), true)
	place := r.carried("place")
	return "SELECT " + place + " FROM (" + statement(selectUsed(scan, "FROM "+rows, decodedSQL, "place AS "+place)) + ")"
}

// keysSQL gives the place of each stored row of the keys that match, and whether the row counts: one does for each
// live key. With leavesMarkers, the key's markerColumns follow.
func (r *removal) keysSQL(statement func(target string) string, files []file) string {
	scan := r.condition.Target
	def := scan.Def
	needed := neededColumns(scan, true)
	for _, c := range markerColumns(def) {
		if !slices.Contains(needed, c) {
			needed = append(needed, c)
		}
	}
	candidates := liveSQL(def)
	if r.takesMarkers() {
		candidates = "TRUE"
	}
	merged := mergeKeysSQL(def, needed, storedSQL(files, needed, true), candidates)

	var carriedIn, carriedOut []string
	carry := func(sql, name string) {
		carriedIn = append(carriedIn, sql+" AS "+r.carried(name))
		carriedOut = append(carriedOut, r.carried(name)+" AS "+name)
	}
	carry("place", "place")
	carry(liveSQL(def), "live")
	results := []string{"stored.place", "stored.place = matched.place AND matched.live"}
	var keys []*schema.Column
	var sameKey []string
	for _, c := range markerColumns(def) {
		carry(innerName(c), innerName(c))
		if r.leavesMarkers() {
			results = append(results, "matched."+innerName(c))
		}
		if c.Key {
			keys = append(keys, c)
			sameKey = append(sameKey, sameValueSQL(c, files))
		}
	}
	const format = "SELECT %s FROM %s AS stored JOIN (SELECT DISTINCT %s FROM (%s)) AS matched ON %s"
	matched := statement(selectUsed(scan, "FROM "+merged, decodedSQL, carriedIn...))
	return fmt.Sprintf(format, strings.Join(results, ", "), storedSQL(files, keys, true), strings.Join(carriedOut, ", "), matched, strings.Join(sameKey, " AND "))
}

// sameValueSQL uses = where it can, since DuckDB then skips the row groups outside the matched keys.
func sameValueSQL(c *schema.Column, files []file) string {
	operator := "="
	if slices.ContainsFunc(files, func(f file) bool { return f.bounds(c).HasNull }) {
		operator = "IS NOT DISTINCT FROM"
	}
	return fmt.Sprintf("(stored.%[1]s %[2]s matched.%[1]s)", innerName(c), operator)
}

// gather reads the query's rows into bitmaps.
func (r *removal) gather(s *stream, files []file) error {
	mergesKeys := r.mergesKeys()
	var markers *markers
	if r.leavesMarkers() {
		markers = newMarkers(r)
	}
	dying := make([]*roaring64.Bitmap, len(files))
	for {
		row, err := s.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		at, number := row[0].Int>>rowBits, uint64(row[0].Int&(1<<rowBits-1))
		if files[at].part.Rowset == nil {
			return errInline
		}
		if dying[at] == nil {
			dying[at] = roaring64.New()
			r.dying[files[at].place] = dying[at]
		}
		if !dying[at].CheckedAdd(number) || mergesKeys && row[1].Int == 0 {
			continue
		}
		r.count++
		if markers != nil {
			if err := markers.add(row[2:]); err != nil {
				return err
			}
		}
	}
	if markers != nil {
		return markers.flush()
	}
	return nil
}
