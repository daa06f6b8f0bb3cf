package session

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
)

// showData has Doris's columns, and then the exact figures. Size is all that a table keeps: LiveBytes and HistoryBytes.
func (s *Session) showData(l *listing, database string) error {
	l.exactCase = true
	if l.Of.Name != "" {
		return s.showDataOfTable(l, database)
	}
	if err := s.checkDatabase(database); err != nil {
		return err
	}
	tables, err := s.measureTables()
	if err != nil {
		return err
	}
	l.head("TableName", "Size", "ReplicaCount#", "RowCount#", "LiveBytes#", "HistoryBytes#")
	var count, rows, live, history int64
	for _, t := range tables {
		if t.Table.DatabaseName != database || !s.maySee(database, t.Table.Name) {
			continue
		}
		l.add(t.Table.Name, dataSize(t.LiveBytes()+t.HistoryBytes()), 1, t.Rows, t.LiveBytes(), t.HistoryBytes())
		count++
		rows += t.Rows
		live += t.LiveBytes()
		history += t.HistoryBytes()
	}
	l.add("Total", dataSize(live+history), count, rows, live, history)
	return nil
}

func (s *Session) showDataOfTable(l *listing, database string) error {
	table, err := s.visibleTable(l.Of, database)
	if err != nil {
		return err
	}
	tables, err := s.measureTables()
	if err != nil {
		return err
	}
	l.head("TableName", "IndexName", "Size", "ReplicaCount#", "RowCount#", "LiveBytes#", "HistoryBytes#")
	for _, t := range tables {
		if t.Table.ID == table.ID {
			size := dataSize(t.LiveBytes() + t.HistoryBytes())
			l.add(table.Name, table.Name, size, 1, t.Rows, t.LiveBytes(), t.HistoryBytes())
			l.add("", "Total", size, 1, t.Rows, t.LiveBytes(), t.HistoryBytes())
		}
	}
	return nil
}

// measureTables lists them by name.
func (s *Session) measureTables() ([]node.TableStats, error) {
	stats := s.node.Stats()
	if !stats.HasLeader {
		return nil, problem.New(problem.Unavailable, "unavailable: the leading frontend, which knows the sizes, does not answer")
	}
	slices.SortFunc(stats.Tables, func(a, b node.TableStats) int { return cmp.Compare(a.Table.Name, b.Table.Name) })
	return stats.Tables, nil
}

// dataSize is in Doris's form, such as 1.500 KB.
func dataSize(bytes int64) string {
	size := float64(bytes)
	units := []string{"B", "KB", "MB", "GB", "TB", "PB"}
	for size >= 1024 && len(units) > 1 {
		size /= 1024
		units = units[1:]
	}
	return fmt.Sprintf("%.3f %s", size, units[0])
}
