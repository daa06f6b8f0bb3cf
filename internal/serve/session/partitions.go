package session

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// maxListedPartitions bounds SHOW PARTITIONS, as an automatic table may have one for each row.
const maxListedPartitions = 20_000

// showPartitions lists the declared partitions, and then the computed ones that have rows or that Doris would make.
func (s *Session) showPartitions(ctx context.Context, l *listing, table *node.Table) error {
	l.head("PartitionName", "PartitionKey", "Range")
	def := table.Def
	if def.Partitioning == nil {
		return nil
	}
	add := func(partition schema.Partition) {
		l.add(partition.Name, def.NamesSQL(def.Partitioning.Columns), def.Partitioning.ValuesSQL(partition))
	}
	for _, partition := range def.Partitioning.Partitions {
		add(partition)
	}
	addComputed := func(partition schema.Partition) {
		if def.DeclaredPartition(partition.Name) < 0 {
			add(partition)
		}
	}
	// The names of one calendar are in the order of their times.
	dynamic := def.DynamicPartitions(time.Now().In(s.engine.config.Zone), s.schemaValues())
	err := s.visitFilled(ctx, table, func(filled schema.Partition) bool {
		for len(dynamic) > 0 && filled.Values == nil && dynamic[0].Name <= filled.Name {
			if dynamic[0].Name != filled.Name {
				addComputed(dynamic[0])
			}
			dynamic = dynamic[1:]
		}
		if len(l.rows) == maxListedPartitions {
			s.warn(problem.TooLarge, "Only the first %d partitions are listed; add WHERE or LIMIT for others", maxListedPartitions)
			return false
		}
		addComputed(filled)
		return len(l.rows) < l.Limit
	})
	for _, partition := range dynamic {
		addComputed(partition)
	}
	return err
}

// visitFilled reads which computed partitions have rows, in order, until visit returns false.
func (s *Session) visitFilled(ctx context.Context, table *node.Table, visit func(schema.Partition) bool) error {
	text := table.Def.ComputedQuery(table.DatabaseName, table.Name)
	if text == "" {
		return nil
	}
	if s.login.Allow(account.Select, table.DatabaseName, table.Name) != nil {
		s.warn(problem.Denied, "Partitions that follow from the table's rows are listed only with SELECT_PRIV")
		return nil
	}
	rows, err := s.query(ctx, &sql.Query{Text: text}, "", nil)
	if err != nil {
		return err
	}
	defer rows.Close()
	previous := ""
	for {
		row, err := rows.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		tuple := make([]*string, len(row))
		for i, cell := range row {
			if cell.Kind != value.Null {
				tuple[i] = new(string(query.AppendText(nil, rows.Columns()[i].Type, cell)))
			}
		}
		partition, ok := table.Def.ComputedPartition(tuple)
		if ok && partition.Name != previous && !visit(partition) {
			return nil
		}
		if ok {
			previous = partition.Name
		}
	}
}
