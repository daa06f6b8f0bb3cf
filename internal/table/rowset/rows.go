package rowset

import (
	"fmt"
	"io"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/table/block"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

// Commit is the version that committed a row, and its time.
type Commit struct {
	Version uint64
	Time    core.Time
}

// Visitor takes a row, which is valid during the call and must not be changed.
type Visitor func(row []value.Cell, commit Commit) error

// adapter takes rows written under any definition of a table, and gives them the columns of one.
type adapter struct {
	def       *schema.Table
	converter value.Converter
	sources   []source // for each column of def
	// same says that incoming rows begin with just the cells that def wants.
	same bool
	row  []value.Cell

	blocks block.Reader
	layout *block.Layout // what sources is bound to, if that is a block's
}

// source says where a column's value is in an incoming row.
type source struct {
	position int          // or -1, for the backfill
	other    *schema.Type // the incoming type, if its cells need converting
	backfill value.Cell
}

func newAdapter(def *schema.Table) *adapter {
	return &adapter{def: def, sources: make([]source, len(def.Columns)), row: make([]value.Cell, len(def.Columns))}
}

// bind prepares for rows that have these columns. A file may have been merged under a later definition than
// the one that its rows are read by; with later set, its new columns are ignored and its wider ones narrowed.
func (a *adapter) bind(incoming []schema.Column, later bool) error {
	a.layout, a.same = nil, true
	lastID := a.def.LastColumnID
	for i := range a.def.Columns {
		lastID = max(lastID, a.def.Columns[i].ID)
	}
	positions := make(map[uint32]int, len(incoming))
	for i := range incoming {
		id := incoming[i].ID
		// To treat such a column as dropped would lose its values.
		if id > lastID && id < TimeColumnID && !later {
			return fmt.Errorf("the rows have column %d, which is newer than the table definition", id)
		}
		positions[id] = i
	}
	for i := range a.def.Columns {
		column := &a.def.Columns[i]
		from := source{position: -1, backfill: value.Cell{Null: true}}
		if position, ok := positions[column.ID]; ok {
			t := &incoming[position].Type
			if from.position = position; !value.SameCells(t, &column.Type) {
				from.other = t
			}
			if !t.Widens(column.Type) && (!later || !column.Type.Widens(*t)) {
				return fmt.Errorf("the rows have column %s as %s, which does not widen to %s", column.Name, t, column.Type)
			}
		} else if column.Backfill != nil {
			var err error
			if from.backfill, err = value.Parse(&column.Type, *column.Backfill); err != nil {
				return fmt.Errorf("backfill of column %s: %w", column.Name, err)
			}
		}
		a.sources[i], a.same = from, a.same && from.position == i && from.other == nil
	}
	return nil
}

// pass hands on a row that has the bound columns.
func (a *adapter) pass(row []value.Cell, commit Commit, visit Visitor) error {
	if a.same {
		return visit(row[:len(a.row)], commit)
	}
	a.converter.Reset()
	for i := range a.sources {
		from, column := &a.sources[i], &a.def.Columns[i]
		if a.row[i] = from.backfill; from.position >= 0 {
			a.row[i] = row[from.position]
		}
		if from.other != nil {
			if err := a.converter.Widen(from.other, &column.Type, &a.row[i]); err != nil {
				return fmt.Errorf("convert column %s: %w", column.Name, err)
			}
		}
	}
	return visit(a.row, commit)
}

func (a *adapter) passBlocks(blocks []net.Block, commit Commit, visit Visitor) error {
	for _, b := range blocks {
		for a.blocks.Reset(b); a.blocks.Next(); {
			if layout := a.blocks.Layout(); layout != a.layout {
				if err := a.bind(layout.Columns, false); err != nil {
					return err
				}
				a.layout = layout
			}
			if err := a.pass(a.blocks.Row(), commit, visit); err != nil {
				return err
			}
		}
		if err := a.blocks.Err(); err != nil {
			return err
		}
	}
	return nil
}

// rowWriter files rows under one definition.
type rowWriter struct {
	*adapter
	versioned bool
	stamp     [2]value.Cell // the time and version of the row
	file      *fileWriter
}

func newRowWriter(out io.Writer, def *schema.Table, versioned bool) *rowWriter {
	columns := def.Columns
	if versioned {
		number := schema.Type{Kind: schema.BigInt}
		columns = append(slices.Clip(columns),
			schema.Column{ID: TimeColumnID, Name: freeName(def, "__carpool_time__"), Type: number},
			schema.Column{ID: VersionColumnID, Name: freeName(def, "__carpool_version__"), Type: number})
	}
	return &rowWriter{adapter: newAdapter(def), versioned: versioned, file: newFileWriter(out, columns)}
}

func (w *rowWriter) addBlocks(commit Commit, blocks ...net.Block) error {
	return w.passBlocks(blocks, commit, w.add)
}

// add files a row that has the writer's columns.
func (w *rowWriter) add(row []value.Cell, commit Commit) error {
	size := addRow(w.file.columns, row)
	if w.versioned {
		size += w.addStamp(commit)
	}
	return w.file.endRow(size)
}

func (w *rowWriter) addStamp(commit Commit) int {
	w.stamp[0].Int, w.stamp[1].Int = int64(commit.Time), int64(commit.Version)
	return addRow(w.file.columns[len(w.def.Columns):], w.stamp[:])
}
