package sql

import "github.com/carpooldb/carpool/internal/table/schema"

func (p *parser) alter() Statement {
	if p.Accept("USER") {
		return p.alterUser()
	}
	if p.Accept("SYSTEM") {
		return p.alterSystem()
	}
	if !p.Accept("TABLE") {
		p.unsupportedWord("ALTER ")
	}
	alter := &AlterTable{Table: p.tableName()}
	if p.Sees("DROP", "PARTITION") {
		return p.dropPartitions(alter.Table)
	}
	p.list(func() { alter.Changes = append(alter.Changes, p.changes()...) })
	if p.Accept("PROPERTIES") {
		p.properties()
		alter.Ignored = []string{"PROPERTIES of a schema change"}
	}
	return alter
}

func (p *parser) alterSystem() Statement {
	if p.Is("ADD") {
		p.unsupported("ALTER SYSTEM ADD", "a node joins by itself when it starts")
	}
	// Doris asks for DROPP, to make one think.
	verb := p.AcceptAny("DECOMMISSION", "DROP", "DROPP")
	if verb == "" {
		p.unsupportedWord("ALTER SYSTEM ")
	}
	if !p.Accept("BACKEND") {
		p.unsupportedWord("ALTER SYSTEM " + verb + " ")
	}
	remove := &RemoveBackends{Drop: verb != "DECOMMISSION"}
	p.list(func() { remove.Backends = append(remove.Backends, p.string("a backend's id or address, in quotes")) })
	return remove
}

// changes reads one clause of ALTER TABLE.
func (p *parser) changes() []schema.Change {
	var change schema.Change
	switch {
	case p.Accept("SET"):
		change = schema.SetProperties(p.properties())
	case p.Accept("ADD", "PARTITIONS"):
		p.Expect("FROM")
		change = p.partitionSeries()
	case p.Is("ADD") && p.Peek(1).Is("PARTITION"):
		p.Advance()
		partition := p.partition()
		if p.Accept("DISTRIBUTED", "BY") {
			p.distribution()
			partition.HasOptions = true
		}
		change = partition
	case p.Accept("ADD"):
		return p.addColumns()
	case p.Sees("DROP", "PARTITION"):
		p.refuseMixedDrop()
	case p.Accept("DROP"):
		p.columnKeyword("DROP")
		drop := schema.DropColumn{IfExists: p.Accept("IF", "EXISTS")}
		drop.Name = p.columnName()
		change = drop
	case p.Accept("RENAME", "COLUMN"):
		rename := schema.RenameColumn{From: p.columnName()}
		if p.Peek(1).IsName() {
			p.Accept("TO")
		}
		rename.To = p.columnName()
		change = rename
	case p.Accept("MODIFY", "COMMENT"):
		change = schema.SetComment(p.string("a comment"))
	case p.Accept("MODIFY"):
		p.columnKeyword("MODIFY")
		change = schema.ModifyColumn{ColumnSpec: p.column(true), Place: p.place()}
	default:
		p.refuse("ALTER TABLE .. ", "RENAME", "CHANGE", "ORDER", "REPLACE", "ENABLE", "ALTER", "ENGINE", "CREATE")
		p.Expected("ADD, DROP, RENAME COLUMN, MODIFY or SET")
	}
	return []schema.Change{change}
}

// columnKeyword reads the optional keyword COLUMN, and refuses the other things that could stand there.
func (p *parser) columnKeyword(verb string) {
	if !p.Accept("COLUMN") {
		p.refuse("ALTER TABLE .. "+verb+" ", "PARTITION", "TEMPORARY", "ROLLUP", "INDEX", "KEY", "PRIMARY", "UNIQUE", "FOREIGN",
			"CONSTRAINT", "DISTRIBUTION", "ENGINE")
	}
}

func (p *parser) addColumns() (changes []schema.Change) {
	p.columnKeyword("ADD")
	ifNotExists := p.Accept("IF", "NOT", "EXISTS")
	item := func() {
		changes = append(changes, schema.AddColumn{ColumnSpec: p.column(false), Place: p.place(), IfNotExists: ifNotExists})
	}
	if p.isMark('(') {
		p.enclosed(item)
	} else {
		item()
	}
	return changes
}

func (p *parser) place() schema.Place {
	if p.Accept("AFTER") {
		return schema.Place{After: p.columnName()}
	}
	return schema.Place{First: p.Accept("FIRST")}
}

// drop accepts FORCE, which in Doris skips the recycle bin: here every DROP does.
func (p *parser) drop() Statement {
	switch {
	case p.Accept("DATABASE"), p.Accept("SCHEMA"):
		drop := &DropDatabase{IfExists: p.Accept("IF", "EXISTS"), Name: p.databaseName()}
		p.Accept("FORCE")
		return drop
	case p.Accept("TABLE"):
		drop := &DropTable{IfExists: p.Accept("IF", "EXISTS"), Table: p.tableName()}
		if p.isMark(',') {
			p.unsupported("DROP TABLE of several tables", "drop one at a time")
		}
		p.Accept("FORCE")
		return drop
	case p.Accept("USER"):
		return &DropUser{IfExists: p.Accept("IF", "EXISTS"), User: p.user()}
	}
	p.unsupportedWord("DROP ")
	return nil
}
