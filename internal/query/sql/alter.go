package sql

import "github.com/carpooldb/carpool/internal/table/schema"

func (p *parser) alter() Statement {
	if p.accept("USER") {
		return p.alterUser()
	}
	if p.accept("SYSTEM") {
		return p.alterSystem()
	}
	if !p.accept("TABLE") {
		p.unsupportedWord("ALTER ")
	}
	alter := &AlterTable{Table: p.tableName()}
	p.list(func() { alter.Changes = append(alter.Changes, p.changes()...) })
	if p.accept("PROPERTIES") {
		p.properties()
		alter.Ignored = []string{"PROPERTIES of a schema change"}
	}
	return alter
}

func (p *parser) alterSystem() Statement {
	if p.is("ADD") {
		p.unsupported("ALTER SYSTEM ADD", "a node joins by itself when it starts")
	}
	// Doris asks for DROPP, to make one think.
	verb := p.acceptAny("DECOMMISSION", "DROP", "DROPP")
	if verb == "" {
		p.unsupportedWord("ALTER SYSTEM ")
	}
	if !p.accept("BACKEND") {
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
	case p.accept("SET"):
		change = schema.SetProperties(p.properties())
	case p.accept("ADD", "PARTITIONS"):
		p.expect("FROM")
		change = p.partitionSeries()
	case p.is("ADD") && p.peek().Is("PARTITION"):
		p.advance()
		partition := p.partition()
		if p.accept("DISTRIBUTED", "BY") {
			p.distribution()
			partition.HasOptions = true
		}
		change = partition
	case p.accept("ADD"):
		return p.addColumns()
	case p.accept("DROP"):
		p.columnKeyword("DROP")
		drop := schema.DropColumn{IfExists: p.accept("IF", "EXISTS")}
		drop.Name = p.columnName()
		change = drop
	case p.accept("RENAME", "COLUMN"):
		rename := schema.RenameColumn{From: p.columnName()}
		if p.peek().IsName() {
			p.accept("TO")
		}
		rename.To = p.columnName()
		change = rename
	case p.accept("MODIFY", "COMMENT"):
		change = schema.SetComment(p.string("a comment"))
	case p.accept("MODIFY"):
		p.columnKeyword("MODIFY")
		change = schema.ModifyColumn{ColumnSpec: p.column(true), Place: p.place()}
	default:
		p.refuse("ALTER TABLE .. ", "RENAME", "CHANGE", "ORDER", "REPLACE", "ENABLE", "ALTER", "ENGINE", "CREATE")
		p.expected("ADD, DROP, RENAME COLUMN, MODIFY or SET")
	}
	return []schema.Change{change}
}

// columnKeyword reads the optional keyword COLUMN, and refuses the other things that could stand there.
func (p *parser) columnKeyword(verb string) {
	if !p.accept("COLUMN") {
		p.refuse("ALTER TABLE .. "+verb+" ", "PARTITION", "TEMPORARY", "ROLLUP", "INDEX", "KEY", "PRIMARY", "UNIQUE", "FOREIGN",
			"CONSTRAINT", "DISTRIBUTION", "ENGINE")
	}
}

func (p *parser) addColumns() (changes []schema.Change) {
	p.columnKeyword("ADD")
	ifNotExists := p.accept("IF", "NOT", "EXISTS")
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
	if p.accept("AFTER") {
		return schema.Place{After: p.columnName()}
	}
	return schema.Place{First: p.accept("FIRST")}
}

// drop accepts FORCE, which in Doris skips the recycle bin: here every DROP does.
func (p *parser) drop() Statement {
	switch {
	case p.accept("DATABASE"), p.accept("SCHEMA"):
		drop := &DropDatabase{IfExists: p.accept("IF", "EXISTS"), Name: p.databaseName()}
		p.accept("FORCE")
		return drop
	case p.accept("TABLE"):
		drop := &DropTable{IfExists: p.accept("IF", "EXISTS"), Table: p.tableName()}
		if p.isMark(',') {
			p.unsupported("DROP TABLE of several tables", "drop one at a time")
		}
		p.accept("FORCE")
		return drop
	case p.accept("USER"):
		return &DropUser{IfExists: p.accept("IF", "EXISTS"), User: p.user()}
	}
	p.unsupportedWord("DROP ")
	return nil
}
