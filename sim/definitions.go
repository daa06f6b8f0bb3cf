package sim

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/model"
	"github.com/carpooldb/carpool/net"
)

// definitions is the model of the catalog. It knows what clients asked for and were told, and which databases and
// tables any node has ever been shown. Every change that was acknowledged must be there at the end, and no change
// that was refused or never asked for.
type definitions struct {
	// asked holds the outcomes of each change, by its description.
	asked map[string][]model.Outcome
	// shown holds the ids that each creation or alteration has been seen under, by its description.
	shown     map[string][]uint32
	databases map[net.DatabaseID]string
	// tables holds the newest revision seen of each.
	tables map[net.TableID]*net.Table
	// catalogs are those seen, by version, and version is the newest.
	catalogs map[uint64]*net.Catalog
	version  uint64
}

func newDefinitions() *definitions {
	return &definitions{
		asked: map[string][]model.Outcome{}, shown: map[string][]uint32{},
		databases: map[net.DatabaseID]string{}, tables: map[net.TableID]*net.Table{}, catalogs: map[uint64]*net.Catalog{},
	}
}

const (
	createsPrefix = "create "
	altersPrefix  = "alter "
	grantsPrefix  = "grant "
)

func createsDatabase(name string) string     { return createsPrefix + "database " + name }
func dropsDatabase(id net.DatabaseID) string { return fmt.Sprint("drop database ", id) }
func dropsTable(id net.TableID) string       { return "drop " + historyName(id) }

// definesTable describes the change that gives a definition. One that is yet to be created has no id or revision.
func definesTable(t *net.Table) string {
	settings := fmt.Sprintf("%d.%s %v %v keyed=%v %q", t.Database, t.Name, t.Grouping, t.Retention, t.Keyed, t.Schema)
	if t.Revision <= 1 {
		return createsPrefix + settings
	}
	return fmt.Sprintf("%st%d to revision %d: %s", altersPrefix, t.ID, t.Revision, settings)
}

// begin notes a change, whose outcome is unknown until end is called.
func (d *definitions) begin(change string) (end func(model.Outcome)) {
	i := len(d.asked[change])
	d.asked[change] = append(d.asked[change], model.Unknown)
	return func(outcome model.Outcome) { d.asked[change][i] = outcome }
}

// count gives how often a change has surely been made, and how often it may have been.
func (d *definitions) count(change string) (least, most int) {
	for _, outcome := range d.asked[change] {
		if outcome == model.Done {
			least++
		}
		if outcome != model.Refused {
			most++
		}
	}
	return least, most
}

func (d *definitions) see(catalog *net.Catalog) {
	if catalog.Version <= d.version {
		return
	}
	d.version = catalog.Version
	d.catalogs[catalog.Version] = catalog
	for _, database := range catalog.Databases {
		d.databases[database.ID] = database.Name
		d.show(createsDatabase(database.Name), uint32(database.ID))
	}
	for _, t := range catalog.Tables {
		if known := d.tables[t.ID]; known == nil || known.Revision < t.Revision {
			d.tables[t.ID] = t
			d.show(definesTable(t), uint32(t.ID))
		}
	}
}

func (d *definitions) show(change string, id uint32) {
	if !slices.Contains(d.shown[change], id) {
		d.shown[change] = append(d.shown[change], id)
	}
}

// mayBeGone reports whether anyone has tried to drop a table, and has not been refused.
func (d *definitions) mayBeGone(t *net.Table) bool {
	_, itself := d.count(dropsTable(t.ID))
	_, withDatabase := d.count(dropsDatabase(t.Database))
	return itself+withDatabase > 0
}

// checkCatalog holds the leader's catalog to the model, and every other node's to the leader's.
func (w *world) checkCatalog() {
	if w.report.Failure != nil {
		return
	}
	w.runUntil("every node has the leader's catalog", func() bool {
		return w.allUp() && w.allHaveCatalog(w.leader.process.frontend.Catalog().Version)
	})
	if w.report.Failure != nil {
		return
	}
	catalog := w.leader.process.frontend.Catalog()
	w.checkChangesShown()
	w.checkDatabases(catalog)
	w.checkTables(catalog)
	w.checkAccounts(catalog)
}

func (w *world) allHaveCatalog(version uint64) bool {
	return !slices.ContainsFunc(w.machines, func(m *machine) bool {
		p := m.process
		return p != nil && p.serves() && p.peer.Catalog().Version < version
	})
}

func (w *world) checkChangesShown() {
	d := w.definitions
	for _, change := range slices.Sorted(maps.Keys(d.shown)) {
		if _, most := d.count(change); len(d.shown[change]) > most {
			w.fail("Once", "%q took effect %d times, and may have %d", change, len(d.shown[change]), most)
		}
	}
	for _, change := range slices.Sorted(maps.Keys(d.asked)) {
		defines := strings.HasPrefix(change, createsPrefix) || strings.HasPrefix(change, altersPrefix)
		if least, _ := d.count(change); defines && len(d.shown[change]) < least {
			w.fail("Durable", "%q was acknowledged %d times, and took effect %d", change, least, len(d.shown[change]))
		}
	}
}

// checkPresence holds something that has once existed to the drops of it.
func (w *world) checkPresence(what string, present bool, drops ...string) {
	for _, drop := range drops {
		least, most := w.definitions.count(drop)
		switch {
		case least > 1:
			w.fail("Once", "%q succeeded %d times", drop, least)
		case least > 0 && present:
			w.fail("Durable", "%s is there after %q", what, drop)
		case most > 0 && !present:
			return
		}
	}
	if !present {
		w.fail("Durable", "%s is gone, and nobody dropped it", what)
	}
}

func (w *world) checkDatabases(catalog *net.Catalog) {
	known, names := w.definitions.databases, map[string]bool{}
	for _, id := range slices.Sorted(maps.Keys(known)) {
		present := slices.Contains(catalog.Databases, net.Database{ID: id, Name: known[id]})
		w.checkPresence(fmt.Sprint("database ", id), present, dropsDatabase(id))
	}
	for _, database := range catalog.Databases {
		if names[database.Name] {
			w.fail("Once", "two databases are named %s", database.Name)
		}
		names[database.Name] = true
	}
}

func (w *world) checkTables(catalog *net.Catalog) {
	known, names := w.definitions.tables, map[string]bool{}
	for _, id := range slices.Sorted(maps.Keys(known)) {
		w.checkPresence(historyName(id), hasTable(catalog, id), dropsTable(id), dropsDatabase(known[id].Database))
	}
	for _, t := range catalog.Tables {
		name := fmt.Sprint(t.Database, ".", t.Name)
		if names[name] {
			w.fail("Once", "two tables are named %s", name)
		}
		names[name] = true
		if seen := known[t.ID]; seen == nil || definesTable(t) != definesTable(seen) {
			w.fail("Durable", "t%d is %+v, and was %+v", t.ID, t, seen)
		}
	}
}

// checkAccounts relies on each change adding a word of its own to the accounts that it has read.
func (w *world) checkAccounts(catalog *net.Catalog) {
	d := w.definitions
	for word := range bytes.FieldsSeq(catalog.Accounts) {
		if _, most := d.count(grantsPrefix + string(word)); most == 0 {
			w.fail("Atomic", "the accounts have %s, which was refused", word)
		}
	}
	for _, change := range slices.Sorted(maps.Keys(d.asked)) {
		word, grants := strings.CutPrefix(change, grantsPrefix)
		if least, _ := d.count(change); grants && least > 0 && !slices.Contains(strings.Fields(string(catalog.Accounts)), word) {
			w.fail("Durable", "the accounts lack %s, which was acknowledged", word)
		}
	}
}
