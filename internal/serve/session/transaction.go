package session

import (
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query/sql"
)

// transaction is a BEGIN .. COMMIT. Its INSERTs make one load, which the session's writer holds.
type transaction struct {
	label    string
	readOnly bool
	// table is nil until an INSERT has succeeded.
	table *node.Table
}

func (t *transaction) started() bool { return t != nil && t.table != nil }

func (s *Session) begin(statement *sql.Begin) error {
	if s.transaction.started() {
		return problem.New(codeInTransaction, "A transaction is already open; COMMIT or ROLLBACK first")
	}
	if err := node.CheckLabel(statement.Label); err != nil {
		return err
	}
	s.transaction, s.committed = &transaction{label: statement.Label, readOnly: statement.ReadOnly}, false
	return nil
}

// insertInTransaction adds a statement's rows to the open load. If it fails, it leaves none of them.
func (s *Session) insertInTransaction(b *boundInsert, addRows func() error) error {
	t := s.transaction
	if err := t.admit(b); err != nil {
		return err
	}
	if !t.started() {
		if err := s.writer.Begin(b.plan, s.loadOptions(b, t.label)); err != nil {
			return err
		}
		if err := addRows(); err != nil {
			s.writer.Abort()
			return err
		}
	} else if err := s.extendLoad(b, addRows); err != nil {
		return err
	}
	t.table, s.result.Affected = b.table, uint64(s.feed.counts.Loaded)
	return nil
}

func (t *transaction) admit(b *boundInsert) error {
	switch {
	case t.readOnly:
		return errReadOnly
	case b.Label != "":
		return problem.New(problem.NotSupported, "INSERT .. WITH LABEL inside a transaction is not supported: write BEGIN WITH LABEL")
	case b.Partitions != nil:
		return problem.New(problem.NotSupported, "INSERT .. PARTITION inside a transaction is not supported")
	case t.started() && t.table.ID != b.table.ID:
		return problem.New(problem.NotSupported, "A transaction over more than one table is not supported: this one writes %s.%s",
			t.table.DatabaseName, t.table.Name)
	}
	return nil
}

func (s *Session) extendLoad(b *boundInsert, addRows func() error) error {
	if err := s.writer.Switch(b.plan); err != nil {
		return err
	}
	s.writer.SetConversion(s.strict, s.zone)
	savepoint := s.writer.Savepoint()
	err := addRows()
	if err != nil {
		s.writer.RollbackTo(savepoint)
	}
	return err
}

func (s *Session) commit() error {
	t := s.transaction
	defer s.endTransaction()
	if !t.started() {
		return nil
	}
	// The privilege may have been taken away since the last INSERT.
	if err := s.login.Allow(account.Load, t.table.DatabaseName, t.table.Name); err != nil {
		return err
	}
	s.transaction = nil
	return s.commitLoad()
}

func (s *Session) rollback() {
	if s.committed {
		s.warn(codeNotRolledBack, "Some changes couldn't be rolled back: outside BEGIN .. COMMIT, each statement commits by itself")
	}
	s.endTransaction()
}

func (s *Session) endTransaction() {
	if s.transaction.started() {
		s.writer.Abort()
	}
	s.transaction, s.committed = nil, false
}
