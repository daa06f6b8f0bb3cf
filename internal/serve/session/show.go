package session

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

func (s *Session) show(ctx context.Context, statement *sql.Show, database string) (err error) {
	l := &listing{Show: statement}
	database = cmp.Or(statement.Of.Database, database)
	switch statement.Subject {
	case "DATABASES":
		s.showDatabases(l)
	case "CREATE DATABASE":
		l.head("Database", "Create Database")
		l.add(database, "CREATE DATABASE "+schema.QuoteName(database))
		err = s.checkDatabase(database)
	case "TABLES":
		err = s.showTables(l, database)
	case "COLUMNS", "INDEX", "PARTITIONS", "CREATE TABLE":
		err = s.showTable(ctx, l, database)
	case "DATA":
		err = s.showData(l, database)
	case "TRANSACTION":
		err = s.showTransactions(l, database)
	case "VARIABLES":
		s.showVariables(l)
	case "WARNINGS", "ERRORS":
		s.showMessages(l)
	case "BACKENDS":
		err = s.showBackends(l)
	case "PROCESSLIST":
		s.showSessions(l)
	case "GRANTS":
		err = s.showGrants(l)
	case "CHARSET":
		l.head("Charset", "Description", "Default collation", "Maxlen#")
		l.add("utf8mb4", "UTF-8 Unicode", binaryCollation, 4)
	case "COLLATION":
		l.head("Collation", "Charset", "Id#", "Default", "Compiled", "Sortlen#")
		l.add(binaryCollation, "utf8mb4", 46, "Yes", "Yes", 1)
	}
	if err == nil {
		s.result.Rows, err = l.result()
	}
	return err
}

func (s *Session) showDatabases(l *listing) {
	l.head("Database")
	l.exactCase = true
	names := append(s.node.Catalog().Databases(), informationSchema)
	slices.Sort(names)
	for _, name := range names {
		if name == informationSchema || s.maySee(name, "") {
			l.add(name)
		}
	}
}

func (s *Session) showTables(l *listing, database string) error {
	if err := s.checkDatabase(database); err != nil {
		return err
	}
	l.exactCase = true
	l.columns = append(l.columns, textColumn("Tables_in_"+database))
	if l.Full {
		l.head("Table_type")
	}
	if strings.EqualFold(database, informationSchema) {
		for _, name := range []string{"columns", "schemata", "tables"} {
			l.add(name, "SYSTEM VIEW")
		}
	}
	if isSystemDatabase(database) {
		return nil
	}
	tables, err := s.node.Catalog().Tables(database)
	for _, table := range tables {
		if s.maySee(database, table.Name) {
			l.add(table.Name, "BASE TABLE")
		}
	}
	return err
}

func (s *Session) showTable(ctx context.Context, l *listing, database string) error {
	if l.Subject == "COLUMNS" && strings.EqualFold(database, informationSchema) {
		described, err := s.systemColumns(ctx, l.Of.Name)
		var columns []schema.Column
		for _, column := range described {
			columns = append(columns, schema.Column{Name: column.Name, Type: column.Type})
		}
		showColumns(l, columns)
		return err
	}
	table, err := s.visibleTable(l.Of, database)
	if err != nil {
		return err
	}
	switch def := table.Def; l.Subject {
	case "COLUMNS":
		showColumns(l, def.Columns)
	case "CREATE TABLE":
		l.head("Table", "Create Table")
		l.add(table.Name, def.CreateSQL(table.Name))
	case "INDEX":
		l.head("Table", "Non_unique#", "Key_name", "Seq_in_index#", "Column_name", "Collation", "Cardinality#", "Sub_part#",
			"Packed", "Null", "Index_type", "Comment")
		for _, index := range def.Indexes {
			for i, id := range index.Columns {
				column := def.ByID(id)
				l.add(table.Name, 1, index.Name, i+1, column.Name, nil, nil, nil, nil, yesOrNo(!column.NotNull), index.Using, index.Comment)
			}
		}
	case "PARTITIONS":
		return s.showPartitions(ctx, l, table)
	}
	return nil
}

func showColumns(l *listing, columns []schema.Column) {
	if l.Full {
		l.head("Field", "Type", "Collation", "Null", "Key", "Default", "Extra", "Privileges", "Comment")
	} else {
		l.head("Field", "Type", "Null", "Key", "Default", "Extra")
	}
	for _, column := range columns {
		var collation *string
		if column.Type.Kind.IsText() {
			collation = new(binaryCollation)
		}
		if column.DefaultNow {
			column.Default = new(column.NowSQL())
		}
		name, t, null, extra := column.Name, column.Type.String(), yesOrNo(!column.NotNull), string(column.Aggregation)
		switch {
		case column.Hidden:
		case l.Full:
			l.add(name, t, collation, null, yesOrNo(column.Key), column.Default, extra, "", column.Comment)
		default:
			l.add(name, t, null, strconv.FormatBool(column.Key), column.Default, extra)
		}
	}
}

func yesOrNo(yes bool) string {
	if yes {
		return "YES"
	}
	return "NO"
}

// maxListedLabels bounds SHOW TRANSACTION, as a database may remember a million labels.
const maxListedLabels = 10_000

func (s *Session) showTransactions(l *listing, database string) error {
	if err := s.checkDatabase(database); err != nil {
		return err
	}
	l.head("TransactionId#", "Label", "TransactionStatus", "TableName")
	l.exactCase = true
	l.Show = withColumnNames(l.Show, map[string]string{"id": "TransactionId", "status": "TransactionStatus"})
	const labelColumn = 1
	statuses, err := s.node.Labels(database, func(label string) bool {
		return l.keeps(func(column int) (string, bool) { return label, column == labelColumn })
	}, maxListedLabels)
	if err != nil {
		return err
	}
	if len(statuses) == maxListedLabels {
		s.warn(problem.General, "Only the newest %d labels that match were looked at", maxListedLabels)
	}
	if len(statuses) == 0 && len(l.Where) == 1 && l.position(l.Where[0][0]) == labelColumn && len(l.Where[0][0].Values) == 1 {
		// A group's label, or that of a refused load, is in no list but can be asked for.
		status, err := s.node.LabelStatus(database, l.Where[0][0].Values[0])
		if err != nil {
			return err
		}
		statuses = append(statuses, status)
	}
	catalog := s.node.Catalog()
	for _, status := range statuses {
		name := ""
		if table := catalog.ByID(status.Table); table != nil {
			if table.DatabaseName != database {
				continue
			}
			name = table.Name
		}
		// The labels of a dropped table are shown to administrators only.
		if visible := name != "" && s.maySee(database, name) || s.allowAdmin() == nil; visible && status.State != net.LabelUnknown {
			l.add(int64(status.Txn), status.Label, node.StateName(status.State), name)
		}
	}
	return nil
}

// withColumnNames returns a copy of a statement whose filter uses other names for some columns.
func withColumnNames(statement *sql.Show, names map[string]string) *sql.Show {
	renamed := *statement
	renamed.Where = nil
	for _, all := range statement.Where {
		all = slices.Clone(all)
		for i := range all {
			all[i].Column = cmp.Or(names[strings.ToLower(all[i].Column)], all[i].Column)
		}
		renamed.Where = append(renamed.Where, all)
	}
	return &renamed
}

func (s *Session) showVariables(l *listing) {
	l.head("Variable_name", "Value")
	names := slices.AppendSeq(slices.Collect(maps.Keys(s.engine.variables)), maps.Keys(olderNames))
	slices.Sort(names)
	for _, name := range names {
		v, _ := s.lookUp(sql.VariableName{Name: name, Global: l.Global}) // The name is a known one.
		l.add(name, textOf(v))
	}
}

func (s *Session) showMessages(l *listing) {
	l.head("Level", "Code#", "Message")
	for _, m := range s.messages {
		if l.Subject == "WARNINGS" || m.level == levelError {
			l.add(m.level, int(m.code), m.text)
		}
	}
}

func (s *Session) showSessions(l *listing) {
	const shortText = 100
	l.head("Id#", "User", "Command", "Time#", "Info")
	for _, other := range s.engine.all() {
		switch running := other.running.Load(); {
		case s.allowForSession(other) != nil:
		case running == nil:
			l.add(int64(other.id), other.user, "Sleep", 0, nil)
		default:
			text := strings.TrimSpace(running.text)
			if !l.Full {
				text = strings.ToValidUTF8(text[:min(len(text), shortText)], "")
			}
			l.add(int64(other.id), other.user, "Query", int64(time.Since(running.started)/time.Second), text)
		}
	}
}

func (s *Session) showGrants(l *listing) error {
	user := cmp.Or(l.User, s.user)
	if err := s.allowForUser(user); err != nil {
		return err
	}
	if !s.accounts.Exists(user) {
		return problem.New(codeNoSuchUser, "User '%s' does not exist", user)
	}
	quote := func(name string) string {
		if name == "*" {
			return name
		}
		return schema.QuoteName(name)
	}
	l.head("Grants")
	for _, grant := range s.accounts.Grants(user) {
		var names []string
		for _, privilege := range grant.Privileges {
			names = append(names, privilege.String())
		}
		l.add("GRANT " + strings.Join(names, ", ") + " ON " + quote(grant.Database) + "." + quote(grant.Table) + " TO " + schema.QuoteName(user))
	}
	return nil
}
