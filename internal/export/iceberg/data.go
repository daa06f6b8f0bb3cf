package iceberg

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// maxInlineFiles is how many files a run of inline parts may have before the newest are written again as one.
const maxInlineFiles = 8

// catchUp adds the snapshots that lead to the table's newest version, and makes the files that the folder lacks.
func (p *publication) catchUp(table *node.Table) error {
	// With a short history, a version can expire between its choice and its query.
	const attempts = 3
	for attempt := 1; ; attempt++ {
		err := p.stepToNewest(table)
		if attempt == attempts || !errors.Is(err, node.ErrExpired) {
			return err
		}
	}
}

func (p *publication) stepToNewest(table *node.Table) error {
	histories, release, err := p.config.Node.Histories(table)
	if err != nil {
		return err
	}
	defer release()
	p.history = histories[0]
	view, err := p.history.At(p.history.Version)
	if err != nil {
		return err
	}
	p.table = view.Table
	p.columns = slices.DeleteFunc(slices.Clone(p.table.Def.Columns), func(c schema.Column) bool { return c.Hidden })
	if p.table.Def.Model != schema.Duplicate {
		files, err := p.mergedFiles()
		if err != nil {
			return err
		}
		return p.stepToMerged(files)
	}
	p.state.adopt(p.columns)
	parts := slices.DeleteFunc(view.Parts, func(part core.Part) bool { return part.GoneBy(view.Version) })
	files, err := p.mirror(parts)
	if err != nil {
		return err
	}
	return p.stepToMirror(files, parts)
}

// mirror follows a DUPLICATE table's parts: a file for each rowset, and a few for each run of inline parts.
func (p *publication) mirror(parts []core.Part) (files []dataFile, err error) {
	published := map[core.Time]dataFile{}
	for _, file := range p.state.Files {
		if file.readsAs(p.columns) {
			published[file.Origin.First] = file
		}
	}
	for len(parts) > 0 {
		var more []dataFile
		taken := 1
		if parts[0].Rowset == nil {
			if taken = slices.IndexFunc(parts, func(part core.Part) bool { return part.Rowset != nil }); taken < 0 {
				taken = len(parts)
			}
			more, err = p.inlineFiles(parts[:taken], published)
		} else {
			more, err = p.maskedFile(parts[0], published[parts[0].FirstTime])
		}
		if err != nil {
			return nil, err
		}
		files, parts = append(files, more...), parts[taken:]
	}
	return files, nil
}

// maskedFile returns a rowset's data file, with its delete file. It keeps the published one if that is of this rowset.
func (p *publication) maskedFile(part core.Part, published dataFile) (files []dataFile, err error) {
	files = []dataFile{published}
	if published.Origin != originOf([]core.Part{part}) {
		files, err = p.rowsetFile(part)
	}
	if err != nil || len(files) == 0 {
		return nil, err
	}
	files[0].Deletes, err = p.deletesOf(files[0], part)
	return files, err
}

// originOf takes one rowset, or inline parts.
func originOf(parts []core.Part) origin {
	found := origin{First: parts[0].FirstTime, Last: parts[len(parts)-1].Time}
	if stored := parts[0].Rowset; stored != nil {
		found.Rowset = stored.Name
	}
	return found
}

func (p *publication) inlineFiles(run []core.Part, published map[core.Time]dataFile) (files []dataFile, err error) {
	var starts []int
	next := 0
	for next < len(run) {
		file, found := published[run[next].FirstTime]
		last := slices.IndexFunc(run[next:], func(part core.Part) bool { return part.Time == file.Origin.Last })
		if !found || file.Origin.Rowset != "" || last < 0 {
			break
		}
		files, starts, next = append(files, file), append(starts, next), next+last+1
	}
	if next == len(run) {
		return files, nil
	}
	// Taking in only files of about the new one's size keeps a row from being written many times.
	for crowded := len(files) >= maxInlineFiles; crowded; {
		last := len(files) - 1
		files, next = files[:last], starts[last]
		crowded = last > 0 && files[last-1].Rows <= 2*inlineRows(run[next:])
	}
	written, err := p.rewrite(run[next:])
	return append(files, written...), err
}

func inlineRows(parts []core.Part) (rows int64) {
	for _, part := range parts {
		for _, block := range part.Blocks {
			rows += block.Rows
		}
	}
	return rows
}

// rowsetFile publishes a rowset in place if it can. The link outlives the rowset, so the core need not know of it.
func (p *publication) rowsetFile(part core.Part) ([]dataFile, error) {
	stored, parts := part.Rowset, []core.Part{part}
	stats, err := rowset.DecodeStats(stored.Stats)
	if err != nil || stored.Rows == 0 {
		return nil, err
	}
	file := dataFile{
		listing: listing{Name: freshName(".parquet"), Rows: stored.Rows, Bytes: stored.Bytes},
		Origin:  originOf(parts), Columns: stats.Columns, InPlace: true,
	}
	if !file.readsAs(p.columns) {
		return p.rewrite(parts)
	}
	release, err := p.config.Node.Fetch(parts)
	if err != nil {
		return nil, err
	}
	defer release()
	source := p.config.Node.Store().Path(stored.Name)
	if p.link(source, p.folder.path(file.Name)) != nil {
		// The warehouse is on another file system, or on one without links.
		_, err = p.folder.create(p.ctx, file.Name, func(out io.Writer) error {
			in, err := p.config.Disk.Open(source)
			if err != nil {
				return err
			}
			_, err = io.Copy(out, in)
			return errors.Join(err, in.Close())
		})
	}
	return []dataFile{file}, err
}

// rewrite takes all of a DUPLICATE table's columns, none of which is hidden. It takes dead rows too, so that a
// mask's row numbers hold for the file.
func (p *publication) rewrite(parts []core.Part) ([]dataFile, error) {
	return p.writeRows(originOf(parts), func(add func([]value.Cell) error) error {
		return p.config.Node.Store().Read(p.table.Def, parts, p.history.Truncated, p.history.Version,
			func(row []value.Cell, _ rowset.Commit) error { return add(row) })
	})
}

// writeRows returns the file of the rows that produce adds, or none if there are none.
func (p *publication) writeRows(from origin, produce func(add func([]value.Cell) error) error) ([]dataFile, error) {
	file := dataFile{listing: listing{Name: freshName(".parquet")}, Origin: from}
	size, err := p.folder.create(p.ctx, file.Name, func(out io.Writer) error {
		w := newRowWriter(out, p.columns, p.state.schema())
		if err := produce(w.add); err != nil {
			return err
		}
		file.Rows, file.Columns = w.rows, w.stats()
		return w.file.Close()
	})
	if err != nil {
		return nil, fmt.Errorf("write a data file: %w", err)
	}
	if file.Bytes = size; file.Rows == 0 {
		return nil, nil
	}
	return []dataFile{file}, nil
}
