package session

import (
	"cmp"
	"context"
	"maps"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/dialect"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/value"
)

// set makes all of a statement's assignments, or none.
func (s *Session) set(ctx context.Context, statement *sql.Set, database string, args []value.Value) error {
	if err := checkArguments(statement.Params, args); err != nil {
		return err
	}
	before := s.settings
	s.assigned = map[string]value.Value{}
	maps.Copy(s.assigned, before.assigned)
	err := s.assignAll(ctx, statement.Assignments, database, args)
	if err == nil && s.transaction.started() && (s.mode != before.mode || s.hasMode != before.hasMode) {
		err = problem.New(codeInTransaction, "group_commit cannot change after a transaction's first INSERT; COMMIT or ROLLBACK first")
	}
	if err != nil {
		s.settings = before
	}
	return err
}

func (s *Session) assignAll(ctx context.Context, assignments []sql.Assignment, database string, args []value.Value) error {
	for _, assignment := range assignments {
		v, err := s.assignedValue(ctx, assignment, database, args)
		if err != nil {
			return err
		}
		if err := s.assign(assignment.VariableName, v); err != nil {
			return err
		}
	}
	const maxVariables, maxBytes = 1024, 1 << 20
	size := 0
	for name, v := range s.assigned {
		size += len(name) + len(v.Bytes)
	}
	if len(s.assigned) > maxVariables || size > maxBytes {
		return problem.New(problem.TooLarge, "A session holds at most %d variables, of %d bytes in all", maxVariables, maxBytes)
	}
	return nil
}

func (s *Session) assignedValue(ctx context.Context, a sql.Assignment, database string, args []value.Value) (value.Value, error) {
	if a.Expression == "" {
		return a.Value, nil
	}
	values, err := s.evaluate(ctx, []string{a.Expression}, database, args[a.FirstParam:][:a.Params])
	if hasCode(err, problem.Syntax) {
		// That error's position is in the query that evaluate made up.
		err = cmp.Or(dialect.CheckSyntax(a.Statement, a.Pos, a.Pos+len(a.Expression)), err)
	}
	if err != nil {
		return value.Value{}, err
	}
	return values[0], nil
}

func (s *Session) assign(name sql.VariableName, v value.Value) error {
	toDefault := v.Kind == value.Default
	if name.User {
		if s.assigned["@"+name.Name] = v; toDefault || v.Kind == value.Null {
			delete(s.assigned, "@"+name.Name)
		}
		return nil
	}
	key, known, err := s.systemVariable(name.Name)
	switch {
	case name.Global:
		return problem.New(problem.NotSupported, "SET GLOBAL is not supported: set the variable in each session, or use the table property group_commit_mode")
	case err != nil:
		return err
	case known.set == nil:
		return problem.New(codeReadOnlyVariable, "Variable '%s' is a read only variable", key)
	case toDefault:
		v = known.initial
	}
	if v, err = known.set(&s.settings, v); err != nil {
		return problem.New(problem.CodeOf(err), "Variable '%s' can't be set: %w", key, err)
	}
	if key == "character_set_client" {
		s.charset = UTF8
	}
	if toDefault && key == "group_commit" {
		s.hasMode = false
	}
	if known.idle && !strings.EqualFold(textOf(v), textOf(known.initial)) {
		s.warn(problem.General, "The variable %s has no effect", key)
	}
	s.assigned[key] = v
	return nil
}
