package query

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query/dialect"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// errAltered means that a table changed between a query's translation and its snapshot.
var errAltered = errors.New("a table was altered")

// plan is a translated query, and the catalog that it was translated against.
type plan struct {
	*dialect.Statement
	catalog *node.Catalog
	maySee  func(db, table string) bool
	// tables has each stored table once. positions finds it by the definition that its scans have.
	tables    []*node.Table
	positions map[*schema.Table]int
	// past has, in their stead, the tables that are read AS OF.
	past map[*schema.Table]pastTable
	zone *time.Location
	// fetchesLate is a table whose view came without its files.
	fetchesLate *node.Table
}

func (e *Engine) translate(request Request) (_ *plan, err error) {
	p, session := e.newPlan(request)
	p.Statement, err = dialect.Translate(request.SQL, request.Args, session)
	return p, err
}

// newPlan returns a plan without its statement, and the session that adds tables to it.
func (e *Engine) newPlan(request Request) (*plan, dialect.Session) {
	p := &plan{
		catalog: e.node.Catalog(), maySee: request.MaySee, zone: cmp.Or(request.Zone, time.UTC),
		positions: map[*schema.Table]int{}, past: map[*schema.Table]pastTable{},
	}
	return p, dialect.Session{
		Database: request.Database, User: request.User, ConnectionID: request.ConnectionID,
		Now: time.Now().In(p.zone), Variable: request.Variable,
		Table: func(database, name string, asOf *dialect.AsOf) (*schema.Table, error) {
			if strings.EqualFold(database, informationSchema) {
				if asOf != nil {
					return nil, problem.New(problem.NotSupported, "AS OF on %s is not supported", informationSchema)
				}
				return systemDefinition(name)
			}
			// This comes first, so that a user cannot learn which tables exist.
			if request.MayRead != nil {
				if err := request.MayRead(database, name); err != nil {
					return nil, err
				}
			}
			table, err := p.catalog.Table(database, name)
			switch {
			case err != nil:
				return nil, err
			case asOf != nil:
				return p.addPast(e.node, table, asOf)
			}
			return p.addTable(table), nil
		},
	}
}

func (p *plan) addTable(table *node.Table) *schema.Table {
	position := slices.Index(p.tables, table)
	if position < 0 {
		position, p.tables = len(p.tables), append(p.tables, table)
	}
	def := withRoomForSums(table.Def)
	p.positions[def] = position
	return def
}

// read takes the snapshot, and returns for each scan the SQL that reads it, and a note for EXPLAIN.
func (r *run) read(p *plan) (tables, notes []string, err error) {
	views, err := r.snapshot(p.tables)
	if err != nil {
		return nil, nil, err
	}
	for _, scan := range p.Scans {
		table, note, err := r.readScan(p, scan, views)
		if err != nil {
			return nil, nil, err
		}
		tables = append(tables, table)
		if note != "" {
			notes = append(notes, note)
		}
	}
	return tables, notes, nil
}

// readScan is read for one scan. The views are those of the plan's tables.
func (r *run) readScan(p *plan, scan *dialect.Scan, views []node.View) (sql, note string, err error) {
	var view node.View
	fetched := true
	if position, present := p.positions[scan.Def]; present {
		view = views[position]
		fetched = p.tables[position] != p.fetchesLate
	} else if past, ok := p.past[scan.Def]; ok {
		if view, err = r.pastView(past); err != nil {
			return "", "", err
		}
	} else {
		b := r.engine.batches.add(scan.Def, time.UTC)
		r.onEnd(b.remove)
		b.rows, err = systemRows(scan.Name, p, r.engine.node)
		return b.sql(scan, len(b.rows)), "", err
	}
	files, note, err := r.files(scan, view)
	if err == nil && !fetched {
		err = r.fetch(files)
	}
	if err == nil {
		err = r.subtract(files, view.Version)
	}
	if err != nil {
		return "", "", err
	}
	return scanSQL(scan, files), note, nil
}

func (r *run) snapshot(tables []*node.Table) ([]node.View, error) {
	if len(tables) == 0 {
		return nil, nil
	}
	snapshot, err := r.engine.node.Snapshot(tables...)
	if err != nil {
		return nil, err
	}
	r.onEnd(snapshot.Release)
	for i, view := range snapshot.Views {
		if view.Table.Revision != tables[i].Revision {
			return nil, errAltered
		}
	}
	return snapshot.Views, nil
}

// files returns the files that can matter to a scan, in apply order.
func (r *run) files(scan *dialect.Scan, view node.View) (files []file, note string, err error) {
	var rowsets, rowsetsRead, inlineRows int64
	for parts := view.Parts; len(parts) > 0; {
		if r.ctx.Err() != nil {
			return nil, "", r.reason()
		}
		f := file{part: parts[0], place: len(view.Parts) - len(parts)}
		stored, taken := parts[0].Rowset, 1
		if stored != nil {
			f.path, f.versions = r.engine.rowsetPath(stored.Name), versionsOf(view, parts[0])
			f.stats, err = r.engine.stats.of(stored)
			rowsets++
		} else {
			if taken = slices.IndexFunc(parts, func(part core.Part) bool { return part.Rowset != nil }); taken < 0 {
				taken = len(parts)
			}
			f, err = r.inlineFile(view.Table, parts[:taken])
		}
		if err != nil {
			return nil, "", r.engine.explain(err)
		}
		parts = parts[taken:]
		if f.stats.Rows == 0 || f.part.GoneBy(view.Version) || !scan.MayMatch(f.bounds) {
			continue
		}
		if files = append(files, f); stored != nil {
			rowsetsRead++
		} else {
			inlineRows += f.stats.Rows
		}
	}
	const format = "TABLE %s.%s: version=%d, rowsets=%d/%d, inline rows=%d"
	return files, fmt.Sprintf(format, scan.Database, scan.Name, view.Version, rowsetsRead, rowsets, inlineRows), nil
}

// fetch makes the files local until the run ends.
func (r *run) fetch(files []file) error {
	parts := make([]core.Part, len(files))
	for i, f := range files {
		parts[i] = f.part
	}
	release, err := r.engine.node.Store().Pin(r.ctx, parts)
	if err == nil {
		r.onEnd(release)
	}
	return err
}

func (r *run) inlineFile(table *node.Table, parts []core.Part) (file, error) {
	f, release, err := r.engine.scratch.acquire(table, parts)
	if err == nil {
		r.onEnd(release)
	}
	return f, err
}

// file is a Parquet file of a table's rows.
type file struct {
	path  string
	stats rowset.Stats
	// versions is a test of the version column, or empty if all the rows count.
	versions string
	// A rowset has its part, and the part's place in the view.
	part  core.Part
	place int
	// maskedScan is the number to give liveFunction, or 0 if no row is dead.
	maskedScan int64
}

func (f file) bounds(column *schema.Column) dialect.Bounds {
	stored := f.stats.Column(column.ID)
	if stored == nil {
		fill := column.Backfill
		return dialect.Bounds{HasNull: fill == nil, HasValue: fill != nil, Min: fill, Max: fill}
	}
	bounds := dialect.Bounds{HasNull: stored.Nulls > 0, HasValue: stored.Nulls < f.stats.Rows}
	// The text of a FLOAT is not that of the DOUBLE which it widens to. A past version may meet a wider type.
	if stored.Type.Kind != schema.Float && stored.Type.Widens(column.Type) {
		bounds.Min, bounds.Max = stored.Min, stored.Max
	}
	return bounds
}
