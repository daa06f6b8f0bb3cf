package sql

// showData reads what follows SHOW DATA. Unlike in the other listings of a database, FROM names a table.
func (p *parser) showData(show *Show) Statement {
	show.Subject = "DATA"
	p.refuse("SHOW DATA ", "SKEW")
	if p.Accept("FROM") {
		show.Of = p.tableName()
	}
	p.showFilter(show)
	return show
}
