package schema

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// CreateSQL returns a CREATE TABLE statement that makes the same table.
func (t *Table) CreateSQL(name string) string {
	var definitions, keys []string
	for i := range t.Columns {
		column := &t.Columns[i]
		if !column.Hidden {
			definitions = append(definitions, column.sql())
		}
		if column.Key {
			keys = append(keys, QuoteName(column.Name))
		}
	}
	for _, index := range t.Indexes {
		definitions = append(definitions, t.indexSQL(index))
	}
	lines := []string{"CREATE TABLE " + QuoteName(name) + " (", "  " + strings.Join(definitions, ",\n  "), ") ENGINE=OLAP"}
	if len(keys) > 0 {
		lines = append(lines, fmt.Sprintf("%s KEY(%s)", t.Model, strings.Join(keys, ", ")))
	}
	if t.Comment != "" {
		lines = append(lines, "COMMENT "+QuoteText(t.Comment))
	}
	if t.Partitioning != nil {
		lines = append(lines, t.partitioningSQL())
	}
	if t.Distribution != nil {
		lines = append(lines, t.distributionSQL())
	}
	if len(t.Properties) > 0 {
		lines = append(lines, "PROPERTIES (", propertiesSQL(t.Properties, ",\n"), ")")
	}
	return strings.Join(lines, "\n")
}

// NowSQL returns the function that a DefaultNow column defaults to.
func (c *Column) NowSQL() string {
	switch {
	case c.Type.Kind == Date:
		return "CURRENT_DATE"
	case c.Type.Scale > 0:
		return fmt.Sprintf("CURRENT_TIMESTAMP(%d)", c.Type.Scale)
	default:
		return "CURRENT_TIMESTAMP"
	}
}

func (c *Column) sql() string {
	words := []string{QuoteName(c.Name), c.Type.String()}
	if c.Aggregation != "" {
		words = append(words, string(c.Aggregation))
	}
	if c.NotNull {
		words = append(words, "NOT")
	}
	words = append(words, "NULL")
	if c.DefaultNow {
		words = append(words, "DEFAULT", c.NowSQL())
	} else if c.Default != nil {
		words = append(words, "DEFAULT", QuoteText(*c.Default))
	}
	if c.Comment != "" {
		words = append(words, "COMMENT", QuoteText(c.Comment))
	}
	return strings.Join(words, " ")
}

// NamesSQL returns the quoted names of these columns, with commas between them.
func (t *Table) NamesSQL(ids []uint32) string {
	return strings.Join(mapSlice(ids, func(id uint32) string { return QuoteName(t.ByID(id).Name) }), ", ")
}

func (t *Table) indexSQL(index Index) string {
	text := fmt.Sprintf("INDEX %s (%s)", QuoteName(index.Name), t.NamesSQL(index.Columns))
	if index.Using != "" {
		text += " USING " + index.Using
	}
	if len(index.Properties) > 0 {
		text += " PROPERTIES(" + propertiesSQL(index.Properties, ", ") + ")"
	}
	if index.Comment != "" {
		text += " COMMENT " + QuoteText(index.Comment)
	}
	return text
}

func (t *Table) distributionSQL() string {
	by, buckets := "RANDOM", "AUTO"
	if len(t.Distribution.Columns) > 0 {
		by = "HASH(" + t.NamesSQL(t.Distribution.Columns) + ")"
	}
	if t.Distribution.Buckets > 0 {
		buckets = strconv.Itoa(t.Distribution.Buckets)
	}
	return "DISTRIBUTED BY " + by + " BUCKETS " + buckets
}

func (t *Table) partitioningSQL() string {
	p := t.Partitioning
	auto, kind, columns := "", "RANGE", t.NamesSQL(p.Columns)
	if p.Auto && !p.Dynamic {
		auto = "AUTO "
	}
	if p.List {
		kind = "LIST"
	}
	if p.Unit != "" {
		columns = fmt.Sprintf("date_trunc(%s, '%s')", columns, p.Unit)
	}
	partitions := mapSlice(p.Partitions, func(partition Partition) string {
		return strings.TrimSpace("PARTITION " + QuoteName(partition.Name) + " " + p.ValuesSQL(partition))
	})
	return fmt.Sprintf("%sPARTITION BY %s(%s)\n(%s)", auto, kind, columns, strings.Join(partitions, ",\n"))
}

// ValuesSQL returns a partition's VALUES clause, which is empty for the one that takes all other rows.
func (p *Partitioning) ValuesSQL(partition Partition) string {
	switch {
	case len(partition.Values) > 0:
	case !p.List && len(partition.Lower) == 0:
		return "VALUES LESS THAN " + boundSQL(partition.Upper)
	case !p.List:
		return "VALUES [" + boundSQL(partition.Lower) + ", " + boundSQL(partition.Upper) + ")"
	default:
		return ""
	}
	tuples := mapSlice(partition.Values, func(tuple []*string) string {
		if len(tuple) == 1 {
			return tupleSQL(tuple)
		}
		return "(" + tupleSQL(tuple) + ")"
	})
	return "VALUES IN (" + strings.Join(tuples, ", ") + ")"
}

func tupleSQL(tuple []*string) string {
	return strings.Join(mapSlice(tuple, func(text *string) string {
		if text == nil {
			return "NULL"
		}
		return QuoteText(*text)
	}), ", ")
}

func boundSQL(bound []string) string {
	if len(bound) == 0 {
		return "(MAXVALUE)"
	}
	return "(" + strings.Join(mapSlice(bound, QuoteText), ", ") + ")"
}

func propertiesSQL(properties map[string]string, separator string) string {
	return strings.Join(mapSlice(slices.Sorted(maps.Keys(properties)), func(name string) string {
		return QuoteText(name) + " = " + QuoteText(properties[name])
	}), separator)
}

func mapSlice[T any](items []T, text func(T) string) []string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = text(item)
	}
	return texts
}
