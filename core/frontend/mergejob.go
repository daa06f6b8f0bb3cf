package frontend

import (
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/assert"
	"github.com/carpooldb/carpool/net"
)

// mergeJob is one merge under way. It pins nothing, or a long one would keep its table's garbage. A file goes from
// under it only with a DROP, expiry or a deletion, after which neither its result nor its error matters.
type mergeJob struct {
	*Frontend
	worker  *worker
	history History
	parts   []core.Part
	past    core.Past
	// name is the rowset's. The next is for the file of its mask.
	name    core.RowsetName
	result  core.Part
	started time.Duration
}

func (f *Frontend) merge(w *worker, h History, parts []core.Part, past core.Past) {
	first, last := parts[0], parts[len(parts)-1]
	taken := claim{h.Table.ID, first.FirstVersion, last.Version}
	assert.That(!f.merges.claimed(taken), "no two merges take the same part")
	w.busy = taken
	job := &mergeJob{Frontend: f, worker: w, history: h, parts: parts, past: past, name: f.reserveNames(h.Table.ID, 2), started: f.env.Now()}
	job.result = core.Part{
		FirstVersion: first.FirstVersion, Version: last.Version, FirstTime: first.FirstTime, Time: last.Time,
		Collapsed: past.Expired || job.renumbers() && first.Collapsed, Rowset: &net.Rowset{},
	}
	f.env.Do(job.write, func(err error) {
		if all := f.deletions[h.Table.ID]; job.renumbers() && all != nil && all.open != nil {
			all.finishRewrite = func() { job.finish(err) }
			return
		}
		job.finish(err)
	})
}

// renumbers reports whether the merge sorts rows, or leaves some out.
func (j *mergeJob) renumbers() bool { return j.worker == &j.merges.collapse }

// purges reports whether it must know of masks.
func (j *mergeJob) purges() bool {
	return j.renumbers() && slices.ContainsFunc(j.parts, func(p core.Part) bool { return len(p.Masks) > 0 })
}

func (j *mergeJob) maskName() string { return Deletion{Name: j.name}.MaskName(0) }

func (j *mergeJob) write() (err error) {
	h := j.history
	if !j.purges() {
		*j.result.Rowset, err = j.config.Store.Merge(j.name.String(), h.Table, j.parts, j.past)
		return err
	}
	store, able := j.config.Store.(core.Rewriter)
	if !able {
		return errCannotDelete
	}
	var mask *core.Mask
	*j.result.Rowset, mask, err = store.Rewrite(j.name.String(), j.maskName(), h.Table, j.parts, j.past, h.Horizon.Version)
	if err == nil && mask != nil {
		j.result.Masks = []core.Mask{j.completed(*mask)}
	}
	return err
}

// completed gives the store's mask what the frontend knows of it.
func (j *mergeJob) completed(mask core.Mask) core.Mask {
	complete := core.Mask{FirstVersion: j.history.Horizon.Version + 1, Rows: j.result.Rows(), Dead: mask.Dead, Data: mask.Data, File: mask.File}
	for _, part := range j.parts {
		for _, old := range part.Masks {
			complete.Version = max(complete.Version, old.Version)
			complete.Time = max(complete.Time, old.Time)
		}
	}
	return complete
}

func (j *mergeJob) finish(err error) {
	id := j.name.Table
	j.releaseNames(j.name)
	present := j.presentParts()
	overtaken := present != nil && j.renumbers() && !slices.EqualFunc(present, j.parts, func(a, b core.Part) bool { return a.LastDeath() == b.LastDeath() })
	wanted := present != nil && !overtaken
	if j.renumbers() {
		j.deletionsOf(id).contended = overtaken
	}
	if err != nil && wanted {
		j.discardResult()
		j.restAfter(j.worker, id, j.parts[0], err)
		j.rest()
		return
	}
	j.worker.forgetFailure(id)
	if !j.ready || !wanted {
		j.discardResult()
		j.log.AfterDurable(j.rest)
		return
	}
	j.recordResult(present)
}

// presentParts are the state's of the merge's parts, or nil if expiry or a DROP has taken any of them.
func (j *mergeJob) presentParts() []core.Part {
	t := j.state.tables[j.name.Table]
	if t == nil {
		return nil
	}
	from, to, ok := t.span(j.result.FirstVersion, j.result.Version)
	if !ok || to-from != len(j.parts) {
		return nil
	}
	return t.parts[from:to]
}

func (j *mergeJob) recordResult(present []core.Part) {
	id := j.name.Table
	event := core.Event{Kind: core.PartsMerged, Table: id, Detail: j.name.String(), Count: len(j.parts), Bytes: j.result.Rowset.Bytes}
	var c change = &merged{id, j.result}
	if j.purges() {
		c = &rewritten{merged{id, j.result}}
		event.Version = j.history.Horizon.Version
	}
	if all := j.deletions[id]; all != nil && all.open != nil {
		assert.That(!j.renumbers(), "no rows are renumbered under a deletion")
		all.open.follow(present)
	}
	j.record(c, func() {
		event.Elapsed = j.env.Now() - j.started
		j.env.Observe(event)
		j.rest()
	})
}

func (j *mergeJob) discardResult() {
	names := []string{j.name.String()}
	if j.purges() {
		names = append(names, j.maskName())
	}
	j.discard(names)
}

func (j *mergeJob) rest() {
	id := j.name.Table
	j.worker.busy = claim{}
	j.merges.note(id)
	if j.renumbers() && j.state.tables[id] != nil && j.state.tables[id].masked > 0 {
		j.worker.note(id)
	}
	j.mergeIfDue()
	j.releaseHeld()
	j.advanceDeletions(id)
}
