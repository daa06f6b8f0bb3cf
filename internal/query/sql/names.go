package sql

// catalogName is the name that Doris gives to its own tables, as in internal.db.t.
const catalogName = "internal"

// dotted reads up to most names with dots between them, after an optional catalog.
func (p *parser) dotted(most int, part func() string) []string {
	parts := []string{part()}
	for len(parts) <= most && p.acceptMark('.') {
		parts = append(parts, part())
	}
	if len(parts) <= most {
		return parts
	}
	if parts[0] != catalogName && parts[0] != "*" {
		p.unsupported("a catalog other than "+catalogName, "")
	}
	return parts[1:]
}

func (p *parser) databaseName() string {
	return p.dotted(1, func() string { return p.name("a database name") })[0]
}

func (p *parser) tableName() TableName {
	return tableNameOf(p.dotted(2, func() string { return p.name("a table name") }))
}

func tableNameOf(parts []string) TableName {
	if len(parts) == 1 {
		return TableName{Name: parts[0]}
	}
	return TableName{Database: parts[0], Name: parts[1]}
}
