package monitor

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// style says how one kind of event is logged.
type style struct {
	level     slog.Level
	component string
	message   string
	// detail and count name the event's Detail and Count.
	detail, count string
	code          int
	// every is the least time between two lines. The events in between are summed up. 0 logs each one.
	every time.Duration
}

const (
	routine = time.Minute
	trouble = 10 * time.Second
)

// styles lists the kinds that an operator needs. The others get a DEBUG line under their own name.
var styles = func() (all [core.EventKinds]style) {
	for kind := range core.EventKinds {
		all[kind] = style{slog.LevelDebug, "core", kind.String(), "detail", "count", 0, 0}
	}
	for kind, listed := range map[core.EventKind]style{
		core.LogSynced:    {slog.LevelDebug, "log", "batch synced", "log", "entries", 0, 0},
		core.LogFailed:    {slog.LevelError, "log", "write failed", "log", "entries", codeLogFailed, trouble},
		core.LogTornTail:  {slog.LevelWarn, "log", "torn tail cut and set aside", "file", "entries", codeTornTail, 0},
		core.LogRescued:   {slog.LevelInfo, "log", "last entries copied to a fresh segment", "log", "entries", 0, 0},
		core.LogTruncated: {slog.LevelDebug, "log", "segments removed", "log", "entries", 0, 0},

		core.BackendStarted: {slog.LevelInfo, "backend", "started", "detail", "groups_to_replay", 0, 0},
		core.BackendFailed:  {slog.LevelError, "backend", "stopped by a failure", "detail", "count", codeNodeFailed, 0},
		core.GroupRecovered: {slog.LevelInfo, "backend", "replaying from the WAL", "detail", "loads", 0, trouble},
		core.LoadJoined:     {slog.LevelDebug, "backend", "load joined a group", "mode", "", 0, 0},
		core.LoadLogged:     {slog.LevelDebug, "backend", "load written to the WAL", "detail", "", 0, 0},
		core.LoadFellBack:   {slog.LevelWarn, "backend", "async load waits for its commit", "reason", "", codeFallback, trouble},
		core.GroupSealed:    {slog.LevelInfo, "backend", "group sealed", "reason", "loads", 0, routine},
		core.GroupCommitted: {slog.LevelDebug, "backend", "group committed", "detail", "loads", 0, 0},
		core.CommitFailed:   {slog.LevelWarn, "backend", "commit failed", "detail", "", codeCommitFailed, trouble},
		core.WALReleased:    {slog.LevelInfo, "backend", "WAL released", "detail", "loads", 0, routine},

		core.FrontendRecovered: {slog.LevelInfo, "frontend", "recovered", "detail", "entries_applied", 0, 0},
		core.FrontendFailed:    {slog.LevelError, "frontend", "stopped by a failure", "detail", "count", codeNodeFailed, 0},
		core.CheckpointWritten: {slog.LevelInfo, "frontend", "checkpoint written", "detail", "count", 0, routine},
		core.PartsMerged:       {slog.LevelInfo, "frontend", "parts merged", "", "parts", 0, routine},
		core.UpkeepFailed:      {slog.LevelError, "frontend", "background work failed", "work", "count", codeUpkeepFailed, trouble},

		core.LogDisowned:    {slog.LevelInfo, "log", "unacknowledged batches past a hole deleted", "log", "batches", 0, 0},
		core.CommitFenced:   {slog.LevelWarn, "cluster", "commit from an earlier start of a backend refused", "", "", 0, trouble},
		core.TablePlaced:    {slog.LevelInfo, "cluster", "table placed", "", "", 0, 0},
		core.TableDraining:  {slog.LevelInfo, "cluster", "table leaves its backend", "reason", "", 0, 0},
		core.TableAbandoned: {slog.LevelWarn, "cluster", "table goes on without a silent backend, which may hold its loads", "", "", 0, 0},
		core.TableDrained:   {slog.LevelInfo, "cluster", "table drained", "", "", 0, 0},
		core.BackendLeft:    {slog.LevelInfo, "cluster", "backend left", "", "", 0, 0},
	} {
		all[kind] = listed
	}
	return all
}()

// maxQueued bounds the lines and the sums that wait to be written. Past it, events are only counted.
const maxQueued = 16384

// journal turns events into log lines. add runs under the core's lock, so all formatting and I/O is in write.
type journal struct {
	logger *slog.Logger
	level  slog.Leveler

	mutex   sync.Mutex
	lines   []sum
	sums    map[topic]*sum
	dropped int
}

// topic is what summed events have in common. Routine ones are summed over all tables.
type topic struct {
	kind   core.EventKind
	table  net.TableID
	detail string
}

// sum is the latest event of a topic, with the totals of all since the topic's last line.
type sum struct {
	core.Event
	at, quietUntil time.Time
	times          int
}

func (j *journal) add(event *core.Event) {
	style := &styles[event.Kind]
	if style.level < j.level.Level() {
		return
	}
	// The event of one load carries the size of its whole group.
	if event.Kind == core.LoadJoined || event.Kind == core.LoadLogged || event.Kind == core.LoadFellBack {
		event.Bytes = int64(len(event.Block.Data))
	}
	j.mutex.Lock()
	defer j.mutex.Unlock()
	if style.every == 0 || j.level.Level() <= slog.LevelDebug {
		if len(j.lines) >= maxQueued && style.level < slog.LevelWarn || len(j.lines) >= 2*maxQueued {
			j.dropped++
			return
		}
		line := sum{Event: *event, at: time.Now(), times: 1}
		line.Block = net.Block{}
		j.lines = append(j.lines, line)
		return
	}
	key := topic{kind: event.Kind}
	if style.every == trouble {
		key.table = event.Table
	}
	if style.detail != "" {
		key.detail = event.Detail
	}
	total := j.sums[key]
	if total == nil {
		if len(j.sums) >= maxQueued {
			j.dropped++
			return
		}
		total = &sum{}
		j.sums[key] = total
	}
	count, bytes := total.Count+event.Count, total.Bytes+event.Bytes
	total.Event = *event
	total.Count, total.Bytes, total.Block = count, bytes, net.Block{}
	total.times++
}

// take returns the lines that are due. A topic's first event is due at once.
func (j *journal) take(now time.Time, everything bool) (lines []sum, dropped int) {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	lines, dropped = j.lines, j.dropped
	j.lines, j.dropped = nil, 0
	single := len(lines)
	for key, total := range j.sums {
		switch {
		case now.Before(total.quietUntil) && !everything:
		case total.times == 0:
			delete(j.sums, key)
		default:
			total.at = now
			lines = append(lines, *total)
			*total = sum{quietUntil: now.Add(styles[key.kind].every)}
		}
	}
	slices.SortFunc(lines[single:], func(a, b sum) int { return cmp.Compare(a.Kind, b.Kind) })
	return lines, dropped
}

func (j *journal) write(now time.Time, everything bool, tableName func(net.TableID) string) {
	lines, dropped := j.take(now, everything)
	for _, line := range lines {
		// A log that cannot be written has nowhere to say so.
		_ = j.logger.Handler().Handle(context.Background(), line.record(tableName))
	}
	if dropped > 0 {
		j.logger.Warn("events came too fast to log them all", keyComponent, "monitor", "dropped", dropped)
	}
}

func (s sum) record(tableName func(net.TableID) string) slog.Record {
	style := styles[s.Kind]
	record := slog.NewRecord(s.at, style.level, style.message, 0)
	add := func(present bool, key string, value any) {
		if present && key != "" {
			record.Add(key, value)
		}
	}
	single := s.times == 1
	add(true, keyComponent, style.component)
	add(s.Table != 0 && (single || style.every == trouble), keyTable, tableName(s.Table))
	add(style.component == "cluster", "backend", uint32(s.Backend))
	add(s.Txn != 0 && single, keyTxn, uint64(s.Txn))
	add(style.code != 0, "code", style.code)
	add(!single, "times", s.times)
	add(s.Detail != "", style.detail, s.Detail)
	add(s.Count != 0, style.count, s.Count)
	add(s.Bytes != 0, "bytes", s.Bytes)
	add(s.Elapsed != 0 && single, "elapsed", s.Elapsed.Round(time.Microsecond).String())
	add(s.Err != nil, "error", s.Err)
	return record
}
