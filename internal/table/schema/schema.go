// Package schema describes tables: columns, types, keys, partitions and properties, and the rules for
// changing them.
package schema

import (
	"slices"
	"strings"
)

// Kind is a column type without its parameters. The numbers are stored in blocks, so they stay.
type Kind uint8

// The column types.
const (
	Boolean Kind = iota + 1
	TinyInt
	SmallInt
	Int
	BigInt
	LargeInt
	Float
	Double
	Decimal
	Date
	DateTime
	Char
	Varchar
	String
	JSON
	Variant
	Array
	Map
	Struct
)

// Type is a column's type.
type Type struct {
	Kind Kind `json:"kind"`
	// Length is the most bytes in a CHAR or VARCHAR.
	Length int `json:"length,omitempty"`
	// Precision is a DECIMAL's digits. Scale is the digits after the point, for DECIMAL and DATETIME.
	Precision int `json:"precision,omitempty"`
	Scale     int `json:"scale,omitempty"`
	// Fields are an ARRAY's element, a MAP's key and value, or a STRUCT's fields.
	Fields []Field `json:"fields,omitempty"`
}

// Field is a part of a nested type. Only a STRUCT's have names.
type Field struct {
	Name string `json:"name,omitempty"`
	Type Type   `json:"type"`
}

// Model says what rows with the same key mean.
type Model string

// The table models.
const (
	Duplicate Model = "DUPLICATE"
	Unique    Model = "UNIQUE"
	Aggregate Model = "AGGREGATE"
)

// Aggregation is how an AGGREGATE table combines a value column.
type Aggregation string

// The aggregations.
const (
	Sum              Aggregation = "SUM"
	Min              Aggregation = "MIN"
	Max              Aggregation = "MAX"
	Replace          Aggregation = "REPLACE"
	ReplaceIfNotNull Aggregation = "REPLACE_IF_NOT_NULL"
)

// DeleteSign is the hidden TINYINT column of every UNIQUE table. A row in which it is not 0 deletes its key.
const DeleteSign = "__DORIS_DELETE_SIGN__"

// MarkerSign is the DeleteSign of the marker that a DELETE leaves in a table with a sequence column. Unlike any other
// row, a marker loses to an earlier one with the same sequence: that can only be a load which the DELETE did not see.
const MarkerSign = -128

// HiddenSequence is the hidden sequence column of a UNIQUE table that gives only the sequence's type.
const HiddenSequence = "__DORIS_SEQUENCE_COL__"

// Column is one column of a table.
type Column struct {
	// ID counts from 1, survives a rename, and is never reused in the table.
	ID          uint32      `json:"id"`
	Name        string      `json:"name"`
	Type        Type        `json:"type"`
	NotNull     bool        `json:"not_null,omitempty"`
	Key         bool        `json:"key,omitempty"`
	Aggregation Aggregation `json:"aggregation,omitempty"`
	// Default is the default value as canonical text, or nil for NULL. DefaultNow is DEFAULT CURRENT_TIMESTAMP.
	Default    *string `json:"default,omitempty"`
	DefaultNow bool    `json:"default_now,omitempty"`
	// Backfill is what rows written before the column existed read as, in canonical text; nil for NULL.
	Backfill *string `json:"backfill,omitempty"`
	// Hidden columns are left out of SELECT * and of a load that names no columns.
	Hidden  bool   `json:"hidden,omitempty"`
	Comment string `json:"comment,omitempty"`
}

// Table is one revision of a table's schema. It is never changed once it is in the catalog.
type Table struct {
	Model   Model    `json:"model"`
	Columns []Column `json:"columns"`
	// LastColumnID is the largest ID ever given out.
	LastColumnID uint32 `json:"last_column_id"`
	// SequenceColumn is the ID of the column that orders a UNIQUE key's rows, or 0.
	SequenceColumn uint32            `json:"sequence_column,omitempty"`
	Partitioning   *Partitioning     `json:"partitioning,omitempty"`
	Properties     map[string]string `json:"properties,omitempty"`
	Expiry         Expiry            `json:"expiry,omitzero"`
	Comment        string            `json:"comment,omitempty"`
	// Distribution and Indexes are clauses with no effect here, kept for SHOW CREATE TABLE.
	Distribution *Distribution `json:"distribution,omitempty"`
	Indexes      []Index       `json:"indexes,omitempty"`
}

// Distribution is a DISTRIBUTED BY clause. No columns means RANDOM, and no buckets means AUTO.
type Distribution struct {
	Columns []uint32 `json:"columns,omitempty"`
	Buckets int      `json:"buckets,omitempty"`
}

// Index is an INDEX clause.
type Index struct {
	Name       string            `json:"name"`
	Columns    []uint32          `json:"columns"`
	Using      string            `json:"using,omitempty"`
	Properties map[string]string `json:"properties,omitempty"`
	Comment    string            `json:"comment,omitempty"`
}

// Partitioning decides which rows a table takes. It does not affect how they are stored.
type Partitioning struct {
	// List is false for RANGE.
	List    bool     `json:"list,omitempty"`
	Columns []uint32 `json:"columns"`
	// Auto tables take any row. Dynamic says that Auto comes from a property, not from the keyword.
	Auto    bool `json:"auto,omitempty"`
	Dynamic bool `json:"dynamic,omitempty"`
	// Unit is that of an AUTO table's date_trunc function, if it has one.
	Unit string `json:"unit,omitempty"`
	// Partitions are in ascending order if they are ranges.
	Partitions []Partition `json:"partitions,omitempty"`
}

// Partition is one range or list of values, each a tuple in canonical text.
type Partition struct {
	Name string `json:"name"`
	// A range runs from Lower up to, and without, Upper. A tuple may be shorter than the columns; an empty
	// one is no bound.
	Lower []string `json:"lower,omitempty"`
	Upper []string `json:"upper,omitempty"`
	// Values are a list's tuples, with nil for NULL. A list partition with none takes all other rows.
	Values [][]*string `json:"values,omitempty"`
}

// HasKey is false for a DUPLICATE table that was given no key.
func (t *Table) HasKey() bool {
	return slices.ContainsFunc(t.Columns, func(c Column) bool { return c.Key })
}

// Find returns the position of the column with this name, in any letter case, or -1.
func (t *Table) Find(name string) int {
	for i := range t.Columns {
		if strings.EqualFold(t.Columns[i].Name, name) {
			return i
		}
	}
	return -1
}

// ByID returns the column with this ID, or nil.
func (t *Table) ByID(id uint32) *Column {
	for i := range t.Columns {
		if t.Columns[i].ID == id {
			return &t.Columns[i]
		}
	}
	return nil
}
