// Package load turns a client's rows into one load: it applies defaults, converts values, filters the rows that
// a table cannot take, and submits the rest to the node. Every protocol and format writes through it.
package load

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
	"weak"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/block"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// Plan binds a list of columns to one revision of a table. It never changes, so writers may share it.
type Plan struct {
	*shape
	table *node.Table
	// inputs has, for each of the table's columns, its position in a client's row, or -1.
	inputs  []int
	columns []*schema.Column
	warning string
}

// NewPlan binds rows that have the named columns, or with nil all that are not hidden.
func NewPlan(t *node.Table, columns []string) (*Plan, error) {
	def := t.Def
	s, err := shapeOf(def)
	if err != nil {
		return nil, err
	}
	p := &Plan{shape: s, table: t, inputs: make([]int, len(def.Columns)), columns: make([]*schema.Column, 0, len(def.Columns))}
	for i := range def.Columns {
		if p.inputs[i] = -1; columns == nil && !def.Columns[i].Hidden {
			p.bind(i)
		}
	}
	for guess, name := range columns {
		i := guess
		if i >= len(def.Columns) || !strings.EqualFold(def.Columns[i].Name, name) {
			i = def.Find(name)
		}
		switch {
		case i < 0:
			return nil, problem.New(problem.UnknownColumn, "Unknown column '%s' in table '%s'", name, t.Name)
		case p.inputs[i] >= 0:
			return nil, problem.New(problem.DuplicateColumn, "Column '%s' specified twice", name)
		}
		p.bind(i)
	}
	for i := range def.Columns {
		if c := &def.Columns[i]; c.ID == def.SequenceColumn && p.inputs[i] < 0 && c.Default == nil && !c.DefaultNow {
			p.warning = fmt.Sprintf("the sequence column '%s' is not loaded, so these rows lose to any that have a value in it", c.Name)
		}
	}
	return p, nil
}

func (p *Plan) bind(column int) {
	p.inputs[column] = len(p.columns)
	p.columns = append(p.columns, &p.table.Def.Columns[column])
}

// Table returns the revision that the plan is bound to.
func (p *Plan) Table() *node.Table { return p.table }

// Columns returns the column of each value in a row. They are not to be changed.
func (p *Plan) Columns() []*schema.Column { return p.columns }

// ChooseMode returns the requested mode, or with nil the table's own, or else off_mode.
func ChooseMode(t *node.Table, requested *node.Mode) node.Mode {
	if requested != nil {
		return *requested
	}
	if name := t.Def.Properties[schema.ModeProperty]; name != "" {
		if mode, err := node.ParseMode(name); err == nil {
			return mode
		}
	}
	return node.OffMode
}

// shape is what all plans for a table definition share.
type shape struct {
	layout     *block.Layout
	defaults   []value.Cell
	deleteSign int // a position, or -1
	partitions *partitions
}

// shapes has an entry for as long as a definition lives. A text INSERT makes a plan each time, and must not pay
// for reading every default and partition bound.
var shapes sync.Map

func shapeOf(def *schema.Table) (*shape, error) {
	key := weak.Make(def)
	if known, ok := shapes.Load(key); ok {
		return known.(*shape), nil
	}
	s := &shape{layout: block.NewLayout(def.Columns), defaults: make([]value.Cell, len(def.Columns)), deleteSign: -1}
	var err error
	for i := range def.Columns {
		column := &def.Columns[i]
		if column.Hidden && column.Name == schema.DeleteSign {
			s.deleteSign = i
		}
		if column.Default == nil {
			s.defaults[i].Null = true
		} else if s.defaults[i], err = value.Parse(&column.Type, *column.Default); err != nil {
			return nil, fmt.Errorf("the default of column '%s': %w", column.Name, err)
		}
	}
	if s.partitions, err = newPartitions(def); err != nil {
		return nil, err
	}
	if _, raced := shapes.LoadOrStore(key, s); !raced {
		runtime.AddCleanup(def, func(key weak.Pointer[schema.Table]) { shapes.Delete(key) }, key)
	}
	return s, nil
}
