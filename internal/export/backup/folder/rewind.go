package folder

import (
	"errors"
	"fmt"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/net"
)

const timeLayout = "2006-01-02 15:04:05.000000Z07:00"

func (r *restorer) asOf() core.Time { return core.Time(r.AsOf.UnixMicro()) }

// timeText uses the zone that the user gave.
func (r *restorer) timeText(at core.Time) string {
	return timeOf(at).In(r.AsOf.Location()).Format(timeLayout)
}

func (r *restorer) tableText(table *net.Table) string {
	name := table.Name
	for _, database := range r.image.Catalog().Databases {
		if database.ID == table.Database {
			name = database.Name + "." + name
		}
	}
	return fmt.Sprintf("Table %q", name)
}

// createdSince knows a table's creation only while that is its oldest version kept.
func (r *restorer) createdSince(h frontend.History) bool {
	return h.Horizon.Version == 0 && h.Horizon.Time > r.asOf()
}

func (r *restorer) checkKept() error {
	if taken := r.image.Time(); r.asOf() > taken {
		return fmt.Errorf("backup %s was taken at %s, before %s: restore it whole, or take a newer one",
			r.Name, r.timeText(taken), r.timeText(r.asOf()))
	}
	var faults []error
	for _, table := range r.image.Catalog().Tables {
		if h := r.image.History(table.ID); h.Horizon.Time > r.asOf() && !r.createdSince(h) && !r.Nearest {
			faults = append(faults, fmt.Errorf("%s keeps no state before %s", r.tableText(table), r.timeText(h.Horizon.Time)))
		}
	}
	if len(faults) == 0 {
		return nil
	}
	return errors.Join(joinFirst(faults), errors.New("choose a later time, or let such tables take their oldest state with --nearest"))
}

// rewind takes the image, and the rowsets that were copied for it, back to AsOf.
func (r *restorer) rewind(store Store) error {
	tables := map[net.TableID]frontend.Rewound{}
	for _, table := range r.image.Catalog().Tables {
		h := r.image.History(table.ID)
		if r.createdSince(h) {
			fmt.Fprintf(r.Progress, "%s is left out: it was created at %s\n", r.tableText(table), r.timeText(h.Horizon.Time))
			continue
		}
		rewound, err := r.rewindTable(store, h, max(r.asOf(), h.Horizon.Time))
		if err != nil {
			return fmt.Errorf("%s: %w", r.tableText(table), err)
		}
		tables[table.ID] = rewound
		if rewound.Version != h.Version || rewound.Time != r.asOf() {
			fmt.Fprintf(r.Progress, "%s is as it was at %s: version %d of %d\n",
				r.tableText(table), r.timeText(rewound.Time), rewound.Version, h.Version)
		}
	}
	// The server removes the rowsets that are no longer used, as it does any orphan.
	r.image.Rewind(r.asOf(), tables)
	return nil
}

func (r *restorer) rewindTable(store Store, h frontend.History, at core.Time) (frontend.Rewound, error) {
	version, within, _ := h.Locate(at)
	if within != nil {
		found, err := store.VersionAt(*within, at)
		if err != nil {
			return frontend.Rewound{}, err
		}
		version = max(version, found)
	}
	view, _ := h.At(version)
	if version == h.Version {
		// The table stays as it is, with its history and its masks.
		return frontend.Rewound{View: view, Time: at}, nil
	}
	view.Parts = slices.DeleteFunc(view.Parts, func(part core.Part) bool { return part.GoneBy(version) })
	for i := range view.Parts {
		name := r.image.RowsetName(view.Table.ID, uint64(i)+1)
		part, err := fit(store, name, view, view.Parts[i], at)
		if err != nil {
			return frontend.Rewound{}, err
		}
		view.Parts[i] = part
	}
	view.Parts = slices.DeleteFunc(view.Parts, func(part core.Part) bool { return part.Rowset != nil && part.Rowset.Rows == 0 })
	return frontend.Rewound{View: view, Time: at}, nil
}

// fit writes a part again under a new name, if it has rows or columns that the view does not have. The result has no
// masks, so the rows that died later are back.
func fit(store Store, name string, view frontend.View, part core.Part, at core.Time) (core.Part, error) {
	if part.Rowset == nil {
		return part, nil
	}
	fits, err := store.Fits(part.Rowset, view.Table)
	if err != nil {
		return core.Part{}, err
	}
	if !fits || hasOtherRows(part, view) {
		cut, err := store.Cut(name, view.Table, part, view.Truncated, view.Version)
		if err != nil {
			return core.Part{}, err
		}
		part.Rowset = &cut
		part.FirstVersion = max(part.FirstVersion, view.Truncated+1)
		part.Version = min(part.Version, view.Version)
		part.Time = min(part.Time, at)
	}
	part.Masks = nil
	return part, nil
}

// hasOtherRows reports whether a part may have rows that the view lacks: truncated, later or dead ones.
func hasOtherRows(part core.Part, view frontend.View) bool {
	dead := slices.ContainsFunc(part.Masks, func(mask core.Mask) bool { return mask.FirstVersion <= view.Version })
	return dead || part.FirstVersion <= view.Truncated || part.Version > view.Version
}
