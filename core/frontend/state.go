package frontend

import (
	"cmp"
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// state is what the checkpoint and the log after it add up to.
type state struct {
	cluster uint64
	// epoch counts the frontend's starts.
	epoch uint32
	// moment is that of the newest change.
	moment
	lastDatabase net.DatabaseID
	nextTxn      net.TxnID
	backends     map[net.NodeID]registration
	catalog      *net.Catalog
	tables       map[net.TableID]*table
	labels       map[net.DatabaseID]*labelBook
	// prepared holds the undecided two-phase loads, oldest first.
	prepared []prepared
	trusted  trustedTime

	inlineBytes int64
	labelKeep   time.Duration
	labelLimit  int
}

type registration struct {
	epoch uint32
	nonce uint64
}

type table struct {
	definition *net.Table
	timeline
	// parts has the retired ones too. It is shared with views, so it is only appended to or replaced.
	parts []core.Part
	// marks holds the newest group committed from each backend.
	marks map[net.NodeID]net.Mark
	// These count its rowsets, those of them that have masks, and its inline rows.
	rowsets, masked int
	inlineBytes     int64
	// mergeSpan is that of the definition spanOf.
	mergeSpan core.Time
	spanOf    *net.Table
}

type prepared struct {
	database net.DatabaseID
	table    net.TableID
	txn      net.TxnID
	label    string
	at       moment
	rowset   *net.Rowset
}

// effect is what a change means outside the state.
type effect struct {
	changed       *table
	dropped       []net.TableID
	unused        []string
	expiredLabels int
}

func newState(config Config) *state {
	return &state{
		nextTxn: 1, catalog: &net.Catalog{}, labelKeep: config.LabelKeep, labelLimit: config.LabelLimit,
		backends: map[net.NodeID]registration{}, tables: map[net.TableID]*table{}, labels: map[net.DatabaseID]*labelBook{},
	}
}

// apply never fails: a change is checked before it is recorded. It asserts nothing, since recovery gives it
// what the disk holds.
func (s *state) apply(c change, at moment) effect {
	s.moment = at
	var e effect
	switch c := c.(type) {
	case *started:
		s.cluster = cmp.Or(s.cluster, c.cluster)
		s.epoch++
	case *registered:
		s.backends[c.backend] = c.registration
		member, _ := s.member(c.backend)
		s.setMember(net.Member{ID: c.backend, Address: c.address, Leaving: member.Leaving})
	case *leaving:
		member, _ := s.member(c.backend)
		member.Leaving = true
		s.setMember(member)
	case *left:
		s.removeMember(c.backend)
	case *placed:
		catalog := s.editCatalog()
		for id, placement := range ordered.All(c.placements) {
			i, _ := catalog.Find(id)
			catalog.Placements[i] = placement
		}
	case *leased:
		s.nextTxn = c.end
	case *accountsSet:
		s.editCatalog().Accounts = c.accounts
	case *databaseCreated:
		s.addDatabase(c.Database)
	case *databaseDropped:
		s.dropDatabase(c.id, &e)
	case *tableCreated:
		s.createTable(c.definition, c.owner, &e)
	case *tableAltered:
		s.alterTable(c.definition, &e)
	case *tableTruncated:
		t := s.tables[c.id]
		t.truncate(Step{Stamp: s.nextVersion(t, &e)})
	case *expired:
		e.changed = s.tables[c.id]
	case *tableDropped:
		s.dropTables(func(t *net.Table) bool { return t.ID == c.id }, &e)
	case *committed:
		s.commit(c.backend, c.group, &e)
	case *decided:
		s.decide(c.txn, c.commit, &e)
	case *merged:
		s.merge(c, &e)
	case *rewritten:
		s.rewrite(c, &e)
	case *deleted:
		s.delete(c, &e)
	case *clockTrusted:
		s.trusted = trustedTime{c.time, at.uptime}
	}
	if e.changed != nil {
		s.expire(e.changed, &e)
	}
	return e
}

// editCatalog returns the catalog's next version, for the caller to change.
func (s *state) editCatalog() *net.Catalog {
	c := *s.catalog
	c.Databases, c.Tables, c.Members = slices.Clone(c.Databases), slices.Clone(c.Tables), slices.Clone(c.Members)
	c.Version++
	c.Placements = slices.Clone(c.Placements)
	s.catalog = &c
	return &c
}

func (s *state) member(id net.NodeID) (net.Member, bool) {
	if i := slices.IndexFunc(s.catalog.Members, func(m net.Member) bool { return m.ID == id }); i >= 0 {
		return s.catalog.Members[i], true
	}
	return net.Member{}, false
}

func (s *state) setMember(member net.Member) {
	catalog := s.editCatalog()
	catalog.Members = append(slices.DeleteFunc(catalog.Members, func(m net.Member) bool { return m.ID == member.ID }), member)
	slices.SortFunc(catalog.Members, func(a, b net.Member) int { return cmp.Compare(a.ID, b.ID) })
}

// removeMember keeps the backend's epoch and marks, so that its WAL commits only once if it ever returns.
func (s *state) removeMember(id net.NodeID) {
	catalog := s.editCatalog()
	catalog.Members = slices.DeleteFunc(catalog.Members, func(m net.Member) bool { return m.ID == id })
	for i, p := range catalog.Placements {
		catalog.Placements[i] = net.Placement{Owners: without(p.Owners, id), Draining: without(p.Draining, id)}
	}
}

func without(ids []net.NodeID, id net.NodeID) []net.NodeID {
	return slices.DeleteFunc(slices.Clone(ids), func(other net.NodeID) bool { return other == id })
}

func (s *state) addDatabase(database net.Database) {
	catalog := s.editCatalog()
	catalog.Databases = append(catalog.Databases, database)
	s.lastDatabase = database.ID
	s.labels[database.ID] = newLabelBook()
}

func (s *state) dropDatabase(id net.DatabaseID, e *effect) {
	catalog := s.dropTables(func(t *net.Table) bool { return t.Database == id }, e)
	catalog.Databases = slices.DeleteFunc(catalog.Databases, func(d net.Database) bool { return d.ID == id })
	delete(s.labels, id)
}

// createTable only appends to the catalog's lists, so its versions can share them, and the cost does not
// grow with the tables.
func (s *state) createTable(definition *net.Table, owner net.NodeID, e *effect) {
	catalog := *s.catalog
	created := Stamp{Time: s.clock}
	catalog.Version++
	catalog.LastTable = definition.ID
	catalog.Tables = append(catalog.Tables, definition)
	catalog.Placements = append(catalog.Placements, net.Placement{Owners: without([]net.NodeID{owner}, 0)})
	e.changed = &table{definition: definition, timeline: timeline{newest: created, horizon: created}, marks: map[net.NodeID]net.Mark{}}
	s.catalog = &catalog
	s.tables[definition.ID] = e.changed
}

func (s *state) alterTable(definition *net.Table, e *effect) {
	t := s.tables[definition.ID]
	s.redefine(t, definition, s.nextVersion(t, e))
}

func (s *state) redefine(t *table, definition *net.Table, version Stamp) {
	catalog := s.editCatalog()
	catalog.Tables[slices.Index(catalog.Tables, t.definition)] = definition
	t.steps = append(t.steps, Step{Stamp: version, Before: t.definition})
	t.definition = definition
}

func (t *table) truncate(step Step) {
	t.steps = append(t.steps, step)
	t.truncated = step.Truncates()
}

// dropTables returns the catalog's next version, for the caller to change further.
func (s *state) dropTables(doomed func(*net.Table) bool, e *effect) *net.Catalog {
	for _, p := range s.prepared {
		if doomed(s.tables[p.table].definition) {
			s.decide(p.txn, false, e)
		}
	}
	catalog := s.editCatalog()
	tables, placements := catalog.Tables, catalog.Placements
	catalog.Tables, catalog.Placements = nil, nil
	for i, definition := range tables {
		if !doomed(definition) {
			catalog.Tables = append(catalog.Tables, definition)
			catalog.Placements = append(catalog.Placements, placements[i])
			continue
		}
		t := s.tables[definition.ID]
		s.replaceParts(t, 0, len(t.parts), nil, e)
		delete(s.tables, definition.ID)
		e.dropped = append(e.dropped, definition.ID)
	}
	return catalog
}

func (s *state) commit(backend net.NodeID, group *net.Commit, e *effect) {
	t := s.tables[group.Table]
	t.marks[backend] = group.Mark
	database := t.definition.Database
	if group.TwoPhase {
		s.prepared = append(s.prepared, prepared{database, group.Table, group.Txn, group.Labels[0], s.moment, group.Rowset})
		return
	}
	s.addVersion(t, group.Blocks, group.Rowset, e)
	for _, name := range group.Labels {
		s.addLabel(database, label{name: name, table: group.Table, txn: group.Txn}, e)
	}
}

func (s *state) decide(txn net.TxnID, commit bool, e *effect) {
	i := slices.IndexFunc(s.prepared, func(p prepared) bool { return p.txn == txn })
	p := s.prepared[i]
	s.prepared = slices.Concat(s.prepared[:i], s.prepared[i+1:]) // A checkpoint may be reading the old one.
	s.addLabel(p.database, label{name: p.label, table: p.table, txn: txn, twoPhase: true, aborted: !commit}, e)
	if commit {
		s.addVersion(s.tables[p.table], nil, p.rowset, e)
	} else if p.rowset != nil {
		e.unused = append(e.unused, p.rowset.Name)
	}
}

func (s *state) addVersion(t *table, blocks []net.Block, rowset *net.Rowset, e *effect) {
	v := s.nextVersion(t, e)
	if len(blocks) > 0 || rowset != nil {
		s.addPart(t, core.Part{FirstVersion: v.Version, Version: v.Version, FirstTime: v.Time, Time: v.Time, Blocks: blocks, Rowset: rowset})
	}
}

func (s *state) addPart(t *table, part core.Part) {
	t.parts = append(t.parts, part)
	s.count(t, part, +1)
}

// replaceParts also notes the files that only the old parts had.
func (s *state) replaceParts(t *table, from, to int, parts []core.Part, e *effect) {
	kept := map[string]bool{}
	for _, part := range parts {
		s.count(t, part, +1)
		for _, file := range part.Files() {
			kept[file.Name] = true
		}
	}
	for _, part := range t.parts[from:to] {
		s.count(t, part, -1)
		for _, file := range part.Files() {
			if !kept[file.Name] {
				e.unused = append(e.unused, file.Name)
			}
		}
	}
	t.parts = slices.Concat(t.parts[:from], parts, t.parts[to:])
}

func (s *state) count(t *table, part core.Part, sign int) {
	if part.Rowset != nil {
		t.rowsets += sign
	}
	if len(part.Masks) > 0 {
		t.masked += sign
	}
	bytes := int64(sign) * inlineSize(part.Blocks)
	t.inlineBytes += bytes
	s.inlineBytes += bytes
}

// span finds the parts that hold exactly the versions from first to last.
func (t *table) span(first, last uint64) (from, to int, ok bool) {
	from = slices.IndexFunc(t.parts, func(p core.Part) bool { return p.FirstVersion == first })
	to = slices.IndexFunc(t.parts, func(p core.Part) bool { return p.Version == last }) + 1
	return from, to, from >= 0 && to > from
}

// inlineSize is about the memory that blocks take.
func inlineSize(blocks []net.Block) (size int64) {
	const overhead = 64
	for _, block := range blocks {
		size += int64(len(block.Data)) + overhead
	}
	return size
}

func (s *state) hasDatabase(id net.DatabaseID) bool { return s.labels[id] != nil }
