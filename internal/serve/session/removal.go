package session

import (
	"context"
	"fmt"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/ingest/load"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

// The statements that take rows out of a table. The query engine finds the rows, and commits one version.

func (s *Session) delete(ctx context.Context, statement *sql.Delete, database string, args []value.Value) error {
	if err := checkArguments(statement.Params, args); err != nil {
		return err
	}
	ctx, done := s.track(ctx, statement.Text)
	defer done()
	rows, err := s.engine.config.Query.Delete(ctx, s.request(statement.Text, database, args), s.mayDelete(statement))
	s.noteCommit(err)
	s.result.Affected = uint64(rows)
	return explainKill(ctx, err)
}

// mayDelete asks of FORCE what it takes to shorten the table's history by its property.
func (s *Session) mayDelete(statement *sql.Delete) func(database, table string) error {
	return func(database, table string) error {
		name := sql.TableName{Database: database, Name: table}
		_, err := s.allow(account.Load, name, "")
		if err == nil && statement.Force {
			_, err = s.allow(account.Alter, name, "")
		}
		return err
	}
}

func (s *Session) truncate(ctx context.Context, statement *sql.Truncate, database string) error {
	if statement.Partitions == nil && !statement.Force {
		return s.emptyTable("table truncated", statement.Table, database, s.node.TruncateTable)
	}
	name, err := s.allow(account.Drop, statement.Table, database)
	if err != nil {
		return err
	}
	removal := query.Removal{Database: name.Database, Table: name.Name, Force: statement.Force}
	removal.Plan = func(table *node.Table) (string, *schema.Table, error) {
		where, err := rowsOf(table, statement.Partitions)
		return where, nil, err
	}
	err = s.remove(ctx, "TRUNCATE TABLE "+name.String(), removal)
	return s.logged(err, "table truncated", "table", name.String(), "partitions", len(statement.Partitions), "force", statement.Force)
}

// rowsOf returns the condition of a query.Removal for these partitions, or with nil for the whole table.
func rowsOf(table *node.Table, partitions []string) (string, error) {
	if partitions == nil || table.Def.Partitioning == nil && len(partitions) > 0 {
		return "", table.Def.CheckPartitions(table.Name, partitions)
	}
	return table.Def.PartitionCondition(table.Name, partitions)
}

func (s *Session) remove(ctx context.Context, text string, removal query.Removal) error {
	ctx, done := s.track(ctx, text)
	defer done()
	_, err := s.engine.config.Query.Remove(ctx, removal)
	return explainKill(ctx, err)
}

func (s *Session) dropPartitions(ctx context.Context, statement *sql.DropPartitions, database string) error {
	name, err := s.allow(account.Alter, statement.Table, database)
	if err != nil {
		return err
	}
	removal := query.Removal{Database: name.Database, Table: name.Name}
	var changes []schema.Change
	for _, drop := range statement.Drops {
		changes = append(changes, drop)
		removal.Force = removal.Force || drop.Force
	}
	var warnings []string
	removal.Plan = func(table *node.Table) (where string, def *schema.Table, err error) {
		def, warnings, err = schema.Alter(table.Def, changes, s.schemaValues())
		if err != nil {
			return "", nil, err
		}
		if len(def.Partitioning.Partitions) == len(table.Def.Partitioning.Partitions) {
			def = nil
		}
		var dropped []string
		for _, drop := range statement.Drops {
			if table.Def.HasPartition(drop.Name) {
				dropped = append(dropped, drop.Name)
			}
		}
		where, err = table.Def.PartitionCondition(table.Name, dropped)
		return where, def, err
	}
	err = s.remove(ctx, "ALTER TABLE "+name.String()+" DROP PARTITION", removal)
	s.warnAll(warnings)
	return s.logged(err, "partitions dropped", "table", name.String(), "partitions", len(changes), "force", removal.Force)
}

// overwrite gathers all the new rows first, so that the table's other deletions do not wait for a slow query.
func (s *Session) overwrite(ctx context.Context, b *boundInsert, text string, addRows func(context.Context) error) error {
	if s.transaction != nil {
		return errInTransaction
	}
	if b.Query == nil {
		text = b.Head // SHOW PROCESSLIST has no use for the rows.
	}
	ctx, done := s.track(ctx, text)
	defer done()
	// The new rows may come from the table itself, and it is going to lose all that was acknowledged.
	if err := s.node.Flush(ctx, b.table); err != nil {
		return explainKill(ctx, err)
	}
	options := s.loadOptions(b, b.Label)
	options.NotePartitions = b.FilledPartitions
	if err := s.writer.Begin(b.plan, options); err != nil {
		return err
	}
	if err := addRows(ctx); err != nil {
		s.writer.Abort()
		return explainKill(ctx, err)
	}
	partitions := b.Partitions
	if b.FilledPartitions {
		partitions = append([]string{}, s.writer.FilledPartitions()...) // Not nil, which is the whole table.
	}
	removal := query.Removal{Database: b.table.DatabaseName, Table: b.table.Name, Label: b.Label, Plan: replacing(b.table, partitions)}
	result, err := s.writer.CommitWith(ctx, func(write load.WriteRows) (net.TxnID, error) {
		removal.Write = write
		return s.engine.config.Query.Remove(ctx, removal)
	})
	s.noteCommit(err)
	if err != nil {
		return explainKill(ctx, err)
	}
	s.warnAll(result.Warnings)
	s.result.Affected = uint64(result.Loaded)
	s.result.Info = fmt.Appendf(s.result.Info, "{'label':'%s', 'status':'VISIBLE', 'txnId':'%d'}", b.Label, result.Txn)
	return nil
}

// replacing plans the removal for new rows that were checked against one revision of a table.
func replacing(checked *node.Table, partitions []string) func(*node.Table) (string, *schema.Table, error) {
	return func(table *node.Table) (string, *schema.Table, error) {
		meant, err := rowsOf(checked, partitions)
		if err != nil {
			return "", nil, err
		}
		where, err := rowsOf(table, partitions)
		if table.ID != checked.ID || err != nil || where != meant {
			return "", nil, problem.New(problem.General,
				"Table '%s' was replaced, or its partitions were changed, while the new rows were read; nothing was overwritten", table.Name)
		}
		return where, nil, nil
	}
}

func (s *Session) acceptClock(ctx context.Context) error {
	if err := s.allowAdmin(); err != nil {
		return err
	}
	return s.logged(s.node.AcceptClock(ctx), "clock accepted")
}
