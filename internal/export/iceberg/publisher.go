package iceberg

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

// Config is what a Publisher works with.
type Config struct {
	Node  *node.Node
	Query *query.Engine
	Disk  fs.Disk
	// Warehouse is an absolute path. It is empty in a cluster whose nodes share no folder.
	Warehouse string
	// Interval is the rest between two looks at a table, and Retention how long a replaced snapshot is kept.
	Interval, Retention time.Duration
	Logger              *slog.Logger
}

// Publisher keeps the warehouse up to date, one table at a time. It holds nothing that a write waits for.
type Publisher struct {
	config Config
	now    func() time.Time
	link   func(existing, name string) error

	// tables are those of catalog that ask to be published. tidy says that the warehouse has no others.
	catalog *node.Catalog
	tables  []*node.Table
	tidy    bool
	// due has the time of the next look at each revision of a table. One that is absent is due now.
	due map[*node.Table]time.Time
	// pausedUntil follows a failure that is no one table's.
	pausedUntil time.Time
}

var errNoWarehouse = errors.New("this cluster has no Iceberg warehouse, and one on S3 is not supported: " +
	"set iceberg_warehouse to a folder that every node shares")

// NewPublisher returns a publisher that does nothing until Start.
func NewPublisher(config Config) *Publisher {
	return &Publisher{config: config, now: time.Now, link: os.Link}
}

// Start publishes in the background until stop is called, which abandons the work under way and waits.
func (p *Publisher) Start() (stop func()) {
	const tick = 250 * time.Millisecond
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for ticks := time.Tick(tick); ctx.Err() == nil; {
			if err := p.round(ctx); err != nil && ctx.Err() == nil {
				p.config.Logger.Error("Iceberg tables are behind; publishing will be tried again", "error", err)
			}
			select {
			case <-ticks:
			case <-ctx.Done():
			}
		}
	}()
	return func() {
		cancel()
		<-stopped
	}
}

// round publishes the tables that are due, and removes those that are no longer wanted.
func (p *Publisher) round(ctx context.Context) error {
	p.followCatalog()
	due := slices.DeleteFunc(slices.Clone(p.tables), func(t *node.Table) bool { return p.now().Before(p.due[t]) })
	if len(due) == 0 && p.tidy || p.now().Before(p.pausedUntil) {
		return nil
	}
	if _, err := p.config.Disk.Stat(p.config.Warehouse); len(p.tables) == 0 && errors.Is(err, os.ErrNotExist) {
		p.tidy = true
		return nil
	}
	if n := p.config.Node; n.Role() != node.AllRoles && !n.Stats().Leading {
		p.pausedUntil = p.now().Add(p.config.Interval)
		return nil
	}
	unlock, err := p.claimWarehouse()
	if err != nil {
		p.pausedUntil = p.now().Add(p.config.Interval)
		return err
	}
	defer unlock()
	var failures []error
	if !p.tidy {
		if err := p.removeUnwanted(); err != nil {
			failures, p.pausedUntil = append(failures, err), p.now().Add(p.config.Interval)
		} else {
			p.tidy = true
		}
	}
	for _, table := range due {
		// A table that was dropped meanwhile has not failed.
		if err := p.publish(ctx, table); err != nil && p.config.Node.Catalog().ByID(table.ID) != nil {
			failures = append(failures, fmt.Errorf("table %s.%s: %w", table.DatabaseName, table.Name, err))
		}
		p.due[table] = p.now().Add(p.config.Interval)
	}
	return errors.Join(failures...)
}

func (p *Publisher) followCatalog() {
	catalog := p.config.Node.Catalog()
	if catalog == p.catalog {
		return
	}
	before := p.due
	p.catalog, p.tables, p.tidy, p.due = catalog, nil, false, map[*node.Table]time.Time{}
	for _, database := range catalog.Databases() {
		tables, _ := catalog.Tables(database) // The catalog has just named it.
		for _, table := range tables {
			if table.Def.Iceberg() {
				p.tables, p.due[table] = append(p.tables, table), before[table]
			}
		}
	}
}

// claimWarehouse keeps a deposed leader that is still publishing and its successor from sweeping each other's files.
func (p *Publisher) claimWarehouse() (unlock func(), err error) {
	disk, dir := p.config.Disk, p.config.Warehouse
	if dir == "" {
		return nil, errNoWarehouse
	}
	if err := disk.MkdirAll(dir, 0o750); err != nil {
		return nil, err
	}
	lock, err := disk.Lock(dir)
	if err != nil {
		return nil, fmt.Errorf("lock %s: %w", dir, err)
	}
	return func() { _ = lock.Close() }, nil
}

func (p *Publisher) removeUnwanted() error {
	names, err := fs.List(p.config.Disk, p.config.Warehouse)
	for _, name := range names {
		var id net.TableID
		if _, bad := fmt.Sscanf(name, folderFormat, &id); bad != nil || name != fmt.Sprintf(folderFormat, id) {
			continue
		}
		if table := p.config.Node.Catalog().ByID(id); table == nil || !table.Def.Iceberg() {
			err = errors.Join(err, p.folderOf(id).remove())
		}
	}
	return err
}

// publication is one look at one table.
type publication struct {
	*Publisher
	ctx    context.Context
	folder folder
	state  *state
	// table has the definition of history's newest version, and columns are those of it that are published.
	history node.History
	table   *node.Table
	columns []schema.Column
}

func (p *Publisher) publish(ctx context.Context, table *node.Table) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	work := publication{Publisher: p, ctx: ctx, folder: p.folderOf(table.ID)}
	var err error
	if work.state, err = work.folder.load(); err != nil {
		return err
	}
	if len(work.state.Snapshots) == 0 {
		if err := work.folder.reset(); err != nil {
			return err
		}
	}
	return errors.Join(work.update(table), work.folder.sweep())
}

func (p *publication) update(table *node.Table) error {
	s := p.state
	// A reader that was given this metadata may open it for as long as it reads the snapshot.
	s.retire(s.Metadata)
	before := s.current().ID
	if err := p.catchUp(table); err != nil {
		return err
	}
	// A version gets a snapshot even if it changed no file, as after most ALTERs.
	if s.current().ID == before && !p.isPublished() {
		if err := p.addSnapshot(opAppend, s.Files); err != nil {
			return err
		}
	}
	changed := s.current().ID != before
	if changed {
		s.conclude(p.history.Version, p.history.Time)
	}
	if expired := s.expire(p.now().Add(-p.config.Retention)); !expired && !changed {
		return nil
	}
	if err := p.writeMetadata(); err != nil {
		return err
	}
	return p.folder.commit(s)
}

// isPublished reports whether the current snapshot shows the table's newest version.
func (p *publication) isPublished() bool {
	current := p.state.current()
	return current.ID != 0 && current.Version == p.history.Version && current.Time == p.history.Time
}
