package frontend

import (
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// Image is the frontend's state at one moment, apart from any frontend. With its rowsets it is a backup.
type Image struct{ state *state }

// Image gives the state as of the call, once that is durable. It may be written on any thread. Its rowsets stay
// until release is called, once.
func (f *Frontend) Image(done func(image *Image, release func(), err error)) {
	if err := f.unavailable(); err != nil {
		done(nil, nil, err)
		return
	}
	image, release := &Image{f.state.image()}, f.pin(ordered.Keys(f.state.tables)...)
	image.state.moment = f.now()
	f.confirm(func() { done(image, release, nil) })
}

// Write stores the image as a checkpoint that no log entry comes before.
func (i *Image) Write(out io.Writer) error {
	_, err := i.state.write(out, 1)
	return err
}

// ReadImage reads what Write stored. The name is for errors.
func ReadImage(name string, data []byte) (*Image, error) {
	s := newState(Config{LabelKeep: math.MaxInt64, LabelLimit: math.MaxInt})
	if _, err := s.read(name, data); err != nil {
		return nil, err
	}
	return &Image{s}, nil
}

// Time is when the image was taken.
func (i *Image) Time() core.Time { return i.state.clock }

// Catalog is what the image defines.
func (i *Image) Catalog() *net.Catalog { return i.state.catalog }

// History is what one of the catalog's tables keeps.
func (i *Image) History(id net.TableID) History { return i.state.tables[id].history() }

// Rowsets lists the files that the image needs, those of masks too.
func (i *Image) Rowsets() []*net.Rowset { return i.state.rowsets() }

// Rewound is a table as it was at a time. Its parts have only rows of that view, which its definition can read.
type Rewound struct {
	View
	Time core.Time
}

// Rewind takes an image that was read back to a time. Each table becomes what tables has for it, or else is
// removed. Loads that came later are forgotten, so their labels are free.
//
// A table that changes gets a version above any that it had, and keeps none before that. So a version never
// comes to mean other rows, and whoever was following the table is told that it has expired.
func (i *Image) Rewind(at core.Time, tables map[net.TableID]Rewound) {
	s := i.state
	undone := func(table net.TableID, made moment) bool { return made.clock > max(at, tables[table].Time) }
	s.prepared = slices.DeleteFunc(s.prepared, func(p prepared) bool { return undone(p.table, p.at) })
	for id, book := range ordered.All(s.labels) {
		s.labels[id] = newLabelBook()
		for _, record := range book.records {
			if !undone(record.table, record.at) {
				s.labels[id].add(record)
			}
		}
	}
	for id, t := range ordered.All(s.tables) {
		if past, ok := tables[id]; !ok {
			s.dropTables(func(other *net.Table) bool { return other.ID == id }, &effect{})
		} else if past.Version != t.newest.Version {
			s.rewind(t, past.View)
		}
	}
}

func (s *state) rewind(t *table, view View) {
	definition, catalog := *view.Table, s.editCatalog()
	definition.Revision = t.definition.Revision + 1
	catalog.Tables[slices.Index(catalog.Tables, t.definition)] = &definition
	newest := Stamp{t.newest.Version + 1, s.clock}
	t.definition, t.timeline = &definition, timeline{newest: newest, horizon: newest, truncated: view.Truncated, floor: view.Truncated}
	s.replaceParts(t, 0, len(t.parts), nil, &effect{})
	for _, part := range view.Parts {
		s.addPart(t, part)
	}
}

// RowsetName returns a name that no rowset of the image has, and that no frontend started from it will make.
func (i *Image) RowsetName(table net.TableID, serial uint64) string {
	return core.RowsetName{Table: table, Node: net.Frontend, Epoch: i.state.epoch + 1, Serial: serial}.String()
}

// Install makes an image that was read the first checkpoint of a new cluster, which has no backends yet. The
// cluster's id comes from random, so it refuses the WALs of the one that the image was taken from.
func (i *Image) Install(checkpoints core.Files, random uint64) error {
	// The old cluster went on after the image. A client's commit of a transaction from then must find nothing.
	const skippedTxns = 1 << 32
	s := i.state
	s.cluster, s.epoch, s.nextTxn = random|1, s.epoch+1, s.nextTxn+skippedTxns
	for _, member := range s.catalog.Members {
		s.removeMember(member.ID)
	}
	// A later epoch lets the sweep remove the rowsets that Rewind has left unused.
	for id, known := range ordered.All(s.backends) {
		s.backends[id] = registration{epoch: known.epoch + 1}
	}
	if _, err := checkpoints.List(); err != nil {
		return err
	}
	return checkpoints.Write(fmt.Sprintf(checkpointName, 1), i.Write)
}
