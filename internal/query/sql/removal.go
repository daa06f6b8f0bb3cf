package sql

import "github.com/carpooldb/carpool/internal/table/schema"

// deleteOrQuery reads a statement that starts with DELETE or WITH.
func (p *parser) deleteOrQuery() Statement {
	if p.Accept("WITH") {
		p.skipCommonTables()
	}
	if !p.Is("DELETE") {
		return p.query(0)
	}
	var previous, last Token
	for !p.atEnd() {
		previous = last
		last = p.Take()
	}
	return &Delete{Text: p.Since(0), Params: p.params, Force: last.Is("FORCE") && !previous.Is(".")}
}

// skipCommonTables passes the list of a WITH clause. That ends at the first closing bracket which leaves none open,
// and which neither AS nor a comma follows.
func (p *parser) skipCommonTables() {
	for depth := 0; !p.atEnd(); {
		token := p.Take()
		if token.Is("(") {
			depth++
		} else if token.Is(")") {
			depth--
		}
		if token.Is(")") && depth == 0 && !p.Is("AS") && !p.Is(",") {
			return
		}
	}
}

func (p *parser) truncate() Statement {
	p.Accept("TABLE")
	truncate := &Truncate{Table: p.tableName()}
	if p.AcceptAny("PARTITION", "PARTITIONS") != "" {
		truncate.Partitions = p.partitionNames()
	}
	truncate.Force = p.Accept("FORCE")
	return truncate
}

// partitionNames reads one name, or one or more in parentheses. An empty list would mean the whole table.
func (p *parser) partitionNames() (names []string) {
	item := func() { names = append(names, p.name("a partition name")) }
	switch {
	case p.Sees("(", ")"):
		p.Advance()
		item()
	case p.isMark('('):
		p.enclosed(item)
	default:
		item()
	}
	return names
}

func (p *parser) dropPartitions(table TableName) Statement {
	statement := &DropPartitions{Table: table}
	p.list(func() {
		if !p.Accept("DROP", "PARTITION") {
			p.refuseMixedDrop()
		}
		drop := schema.DropPartition{IfExists: p.Accept("IF", "EXISTS")}
		drop.Name = p.name("a partition name")
		drop.Force = p.Accept("FORCE")
		statement.Drops = append(statement.Drops, drop)
	})
	return statement
}

// refuseMixedDrop leaves no doubt about the definition by which a dropped partition's rows are found.
func (p *parser) refuseMixedDrop() {
	p.unsupported("DROP PARTITION together with other changes", "after a comma, write DROP PARTITION again or use another ALTER")
}
