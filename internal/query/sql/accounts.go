package sql

import "strings"

// user reads a name with an optional host. Ignoring a host would widen access, so only % is taken.
func (p *parser) user() string {
	if p.token.Kind == String && p.token.Value() == "" {
		p.expected("a user name")
	}
	name := p.nameOrString("a user name")
	if p.token.Kind == Variable {
		if strings.Trim(p.token.Text, "@'\"`") != "%" {
			p.unsupported("a user tied to a host", "leave the host out, or write @'%'")
		}
		p.advance()
	}
	return name
}

func (p *parser) createUser() Statement {
	create := &CreateUser{IfNotExists: p.accept("IF", "NOT", "EXISTS"), User: p.user()}
	if p.is("IDENTIFIED") {
		create.Password = p.identifiedBy()
	}
	p.refuseUserOptions()
	return create
}

func (p *parser) alterUser() Statement {
	set := &SetPassword{User: p.user()}
	p.refuseUserOptions()
	set.Password = p.identifiedBy()
	p.refuseUserOptions()
	return set
}

func (p *parser) refuseUserOptions() {
	if p.accept("DEFAULT", "ROLE") {
		p.unsupported("DEFAULT ROLE", "")
	}
	p.refuse("the user option ", "COMMENT", "REQUIRE", "ACCOUNT_LOCK", "ACCOUNT_UNLOCK", "FAILED_LOGIN_ATTEMPTS",
		"PASSWORD_EXPIRE", "PASSWORD_HISTORY", "PASSWORD_LOCK_TIME")
}

func (p *parser) identifiedBy() string {
	p.expect("IDENTIFIED")
	if p.accept("WITH") && !strings.EqualFold(p.nameOrString("a plugin"), "mysql_native_password") {
		p.unsupported("a plugin other than mysql_native_password", "")
	}
	p.expect("BY")
	if p.is("PASSWORD") {
		p.unsupported("giving a password as its hash", "write IDENTIFIED BY 'text'")
	}
	return p.string("a password")
}

func (p *parser) setPassword() Statement {
	set := &SetPassword{}
	if p.accept("FOR") {
		set.User = p.user()
	}
	p.expect("=")
	if p.accept("PASSWORD", "(") {
		set.Password = p.string("a password")
		p.expect(")")
		return set
	}
	// Doris takes a bare string as a hash, and MySQL as the password. Refuse the ones where that matters.
	set.Password = p.string("a password")
	const hashLength = 41
	if len(set.Password) == hashLength && strings.TrimRight(set.Password, "0123456789abcdefABCDEF") == "*" {
		p.unsupported("giving a password as its hash", "write PASSWORD('text')")
	}
	return set
}

func (p *parser) grant(revoke bool, preposition string) Statement {
	grant := &Grant{Revoke: revoke}
	if p.token.Kind == String {
		p.unsupported("a ROLE", "")
	}
	p.list(func() {
		grant.Privileges = append(grant.Privileges, strings.ToUpper(p.name("a privilege")))
		p.accept("PRIVILEGES")
		if p.isMark('(') {
			p.unsupported("a privilege on columns", "")
		}
	})
	p.expect("ON")
	if next := p.peek(); !next.Is(".") && !next.Is(preposition) {
		p.refuse("a privilege on a ", "RESOURCE", "WORKLOAD")
		p.accept("TABLE")
	}
	grant.On = tableNameOf(p.dotted(2, func() string {
		if p.acceptMark('*') {
			return "*"
		}
		if p.token.Text == "`*`" {
			p.expected("* without quotes")
		}
		return p.name("a name or *")
	}))
	p.expect(preposition)
	if p.is("ROLE") && p.peek().Kind != End {
		p.unsupported("a ROLE", "")
	}
	grant.User = p.user()
	if p.accept("WITH", "GRANT", "OPTION") {
		p.unsupported("WITH GRANT OPTION", "ADMIN_PRIV lets a user grant")
	}
	return grant
}
