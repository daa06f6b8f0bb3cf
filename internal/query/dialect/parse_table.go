package dialect

func (p *parser) tableList() *tableRef {
	defer descend(&p.depth, maxDepth, "joins")()
	table := p.joins()
	for p.Accept(",") {
		table = &tableRef{left: table, right: p.joins(), join: "INNER"}
	}
	return table
}

func (p *parser) joins() *tableRef {
	table := p.table()
	for {
		joined := &tableRef{left: table, natural: p.Accept("NATURAL"), join: "INNER"}
		side := p.AcceptAny("INNER", "CROSS", "LEFT", "RIGHT", "FULL")
		if side != "" && side != "INNER" && side != "CROSS" {
			joined.join = side
			if filter := p.AcceptAny("OUTER", "SEMI", "ANTI"); filter == "SEMI" || filter == "ANTI" {
				if joined.join = filter; side != "LEFT" {
					unsupported(side + " " + filter + " JOIN")
				}
			}
		}
		if p.AcceptAny("JOIN", "STRAIGHT_JOIN") == "" {
			if side != "" || joined.natural {
				p.Expected("JOIN")
			}
			return table
		}
		if p.Is("[") {
			enclosed(p, "[", "]", p.name) // A hint on distribution, which one node has no use for.
		}
		switch joined.right = p.table(); {
		case joined.natural:
		case p.Accept("ON"):
			joined.on = p.expression()
		case p.Accept("USING"):
			joined.using = enclosed(p, "(", ")", p.name)
		case joined.join != "INNER":
			p.Expected("ON or USING")
		}
		table = joined
	}
}

func (p *parser) tableName(table *tableRef) {
	table.name = p.name()
	if p.Accept(".") {
		table.database, table.name = table.name, p.nameAfterDot()
	}
	if table.database == "internal" && p.Accept(".") {
		table.database, table.name = table.name, p.nameAfterDot()
	}
}

func (p *parser) table() *tableRef {
	p.countTable()
	table := &tableRef{}
	switch {
	case p.Sees("LATERAL", "("):
		unsupported("A LATERAL subquery")
	case p.seesQuery():
		table.query = p.subquery()
	case p.Accept("("):
		table = p.tableList()
		p.Expect(")")
		return table
	case p.seesName() && p.Peek(1).Is("("):
		table.function = p.call()
	default:
		p.tableName(table)
		table.asOf = p.asOf()
	}
	if alias, found := p.alias(); found {
		if table.alias = alias; table.name == "" {
			table.columns = p.optionalNames()
		}
	}
	if p.Is("FORCE") && p.endsStatement() {
		return table // The word belongs to a DELETE.
	}
	if clause := p.AcceptAny("PARTITION", "TABLESAMPLE", "USE", "FORCE", "IGNORE"); clause != "" {
		unsupported(clause + " after a table's name")
	}
	for p.Accept("LATERAL", "VIEW") {
		p.countTable()
		table = &tableRef{left: table, function: p.call(), alias: p.name()}
		p.Expect("AS")
		table.columns = []string{p.name()}
	}
	return table
}
