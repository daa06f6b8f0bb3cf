package frontend

import (
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// A table moves in three steps: its owner durably starts draining; that backend confirms that it takes no
// more loads and has committed the rest; another becomes the owner. That keeps its loads in order. Only a
// silent backend is not waited for: it stays listed as draining, and its loads commit when it returns.

// placer is what placement knows beyond the state. A new leader starts with none of it.
type placer struct {
	// heard is when each backend last spoke, and heardAny when any did.
	heard    map[net.NodeID]time.Duration
	heardAny time.Duration
	// rows counts each table's recent rows. It halves each BalanceInterval.
	rows map[net.TableID]int64
	// moving tables are to leave their owner, and target is where a table should go next.
	moving map[net.TableID]bool
	target map[net.TableID]net.NodeID
	drains map[drain]drainState
	// weights is the weight on each usable backend when tables were last placed, with those created since.
	weights map[net.NodeID]int64
}

type drain struct {
	table   net.TableID
	backend net.NodeID
}

type drainState struct {
	// askedAt is the version of the catalog that went with the request.
	askedAt uint64
	done    bool
}

func newPlacer() placer {
	return placer{
		heard: map[net.NodeID]time.Duration{}, rows: map[net.TableID]int64{},
		moving: map[net.TableID]bool{}, target: map[net.TableID]net.NodeID{}, drains: map[drain]drainState{},
	}
}

func (p *placer) weigh(group *net.Commit) {
	for _, block := range group.Blocks {
		p.rows[group.Table] += block.Rows
	}
	if group.Rowset != nil {
		p.rows[group.Table] += group.Rowset.Rows
	}
}

// weight counts an idle table too, so that new tables spread out.
func (p *placer) weight(id net.TableID) int64 { return p.rows[id] + 1 }

func (f *Frontend) startPlacing() {
	for _, member := range f.state.catalog.Members {
		f.hear(member.ID)
	}
	f.every(f.config.RetryInterval, f.place)
	f.every(f.config.BalanceInterval, f.balance)
}

func (f *Frontend) every(interval time.Duration, do func()) {
	f.env.After(interval, func() {
		if f.ready {
			do()
			f.every(interval, do)
		}
	})
}

// abandoned reports whether a table has gone on to other owners without waiting for this backend.
func (f *Frontend) abandoned(id net.TableID, backend net.NodeID) bool {
	p := f.state.catalog.Placement(id)
	return len(p.Owners) > 0 && !slices.Contains(p.Owners, backend) && !f.alive(backend)
}

// weights returns the weight on each backend that can take tables.
func (f *Frontend) weights() map[net.NodeID]int64 {
	weights := map[net.NodeID]int64{}
	for _, member := range f.state.catalog.Members {
		if !member.Leaving && f.alive(member.ID) {
			weights[member.ID] = 0
		}
	}
	for i, t := range f.state.catalog.Tables {
		owners := f.state.catalog.Placements[i].Owners
		for _, owner := range owners {
			if _, usable := weights[owner]; usable {
				weights[owner] += max(1, f.placer.weight(t.ID)/int64(len(owners)))
			}
		}
	}
	return weights
}

// lightest returns the backend of least weight that is not excluded, or 0.
func lightest(weights map[net.NodeID]int64, excluded []net.NodeID) (best net.NodeID) {
	for id, weight := range ordered.All(weights) {
		if !slices.Contains(excluded, id) && (best == 0 || weight < weights[best]) {
			best = id
		}
	}
	return best
}

// firstOwner picks a new table's backend, or 0 if there is none.
func (f *Frontend) firstOwner() net.NodeID {
	if len(f.placer.weights) == 0 {
		f.placer.weights = f.weights()
	}
	owner := lightest(f.placer.weights, nil)
	if owner != 0 {
		f.placer.weights[owner]++
	}
	return owner
}

// place takes each table's next step towards where it should be.
func (f *Frontend) place() {
	f.placer.weights = nil
	if f.unavailable() != nil {
		return
	}
	const bytesEach = 64
	weights, changed := f.weights(), map[net.TableID]net.Placement{}
	f.placer.weights = weights
	for i, t := range f.state.catalog.Tables {
		if len(changed)*bytesEach >= f.config.MaxEntryBytes {
			break
		}
		old := f.state.catalog.Placements[i]
		if next := f.nextPlacement(t, old, weights); !slices.Equal(next.Owners, old.Owners) || !slices.Equal(next.Draining, old.Draining) {
			changed[t.ID] = next
		}
	}
	if len(changed) > 0 {
		f.record(&placed{changed}, f.place)
	}
	f.askToDrain()
	f.removeDrainedMembers()
}

func (f *Frontend) nextPlacement(t *net.Table, old net.Placement, weights map[net.NodeID]int64) (next net.Placement) {
	observe := func(kind core.EventKind, backend net.NodeID, why string) {
		f.env.Observe(core.Event{Kind: kind, Table: t.ID, Backend: backend, Detail: why})
	}
	for _, backend := range old.Draining {
		if f.placer.drains[drain{t.ID, backend}].done {
			delete(f.placer.drains, drain{t.ID, backend})
			observe(core.TableDrained, backend, "")
		} else {
			next.Draining = append(next.Draining, backend)
		}
	}
	wanted := max(1, t.Grouping.Backends)
	for _, owner := range old.Owners {
		why := ""
		if _, usable := weights[owner]; !usable && len(weights) > 0 && !f.cutOff() {
			why = "its backend is silent or leaving"
		} else if f.placer.moving[t.ID] || len(next.Owners) == wanted {
			why = "it is moving"
		}
		if why == "" {
			next.Owners = append(next.Owners, owner)
		} else {
			next.Draining = append(next.Draining, owner)
			observe(core.TableDraining, owner, why)
		}
	}
	delete(f.placer.moving, t.ID)
	if wanted == 1 && slices.ContainsFunc(next.Draining, f.alive) {
		return next
	}
	for len(next.Owners) < wanted {
		owner := lightest(weights, next.Owners)
		if _, usable := weights[f.placer.target[t.ID]]; usable && len(next.Owners) == 0 {
			owner = f.placer.target[t.ID]
		}
		if owner == 0 {
			break
		}
		delete(f.placer.target, t.ID)
		delete(f.placer.drains, drain{t.ID, owner})
		next.Owners, next.Draining = append(next.Owners, owner), without(next.Draining, owner)
		weights[owner] += f.placer.weight(t.ID)
		for _, backend := range next.Draining {
			if !f.alive(backend) {
				observe(core.TableAbandoned, backend, "")
			}
		}
		observe(core.TablePlaced, owner, "")
	}
	return next
}

// askToDrain sends the published catalog, so it waits until that is the one in which the backends drain.
func (f *Frontend) askToDrain() {
	catalog := f.catalog
	if catalog != f.state.catalog {
		return
	}
	for i, t := range catalog.Tables {
		for _, backend := range catalog.Placements[i].Draining {
			key, asked := drain{t.ID, backend}, drainState{askedAt: catalog.Version}
			if _, underWay := f.placer.drains[key]; underWay || !f.alive(backend) {
				continue
			}
			f.placer.drains[key] = asked
			f.flushAt([]net.NodeID{backend}, t.ID, func(err error) {
				// If the backend has been an owner again since, this answer proves nothing.
				if f.placer.drains[key] != asked {
					return
				}
				delete(f.placer.drains, key)
				if err == nil && slices.Contains(f.state.catalog.Placement(t.ID).Draining, backend) {
					f.placer.drains[key] = drainState{done: true}
					f.place()
				}
			})
		}
	}
}

// balance moves one table off the busiest backend, if that clearly evens things out. Each move pauses the
// table's writers for a commit, so small gains are not worth it.
func (f *Frontend) balance() {
	weights, p := f.weights(), &f.placer
	var busiest net.NodeID
	for id, weight := range ordered.All(weights) {
		if busiest == 0 || weight > weights[busiest] {
			busiest = id
		}
	}
	to := lightest(weights, nil)
	gap := weights[busiest] - weights[to]
	var best net.TableID
	var bestGain int64
	rows := map[net.TableID]int64{}
	for _, t := range f.state.catalog.Tables {
		weight := p.weight(t.ID)
		gain := min(weight, gap-weight)
		if gain > bestGain && slices.Equal(f.state.catalog.Placement(t.ID).Holders(), []net.NodeID{busiest}) {
			best, bestGain = t.ID, gain
		}
		rows[t.ID] = p.rows[t.ID] / 2
	}
	p.rows = rows
	if best != 0 && bestGain > weights[busiest]/5 {
		f.MoveTable(best, to)
	}
}

// MoveTable starts a planned move. It is forgotten if the leader changes before the table is placed.
func (f *Frontend) MoveTable(id net.TableID, to net.NodeID) {
	if f.state.tables[id] != nil {
		f.placer.moving[id], f.placer.target[id] = true, to
		f.place()
	}
}
