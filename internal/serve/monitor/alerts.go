package monitor

import (
	"log/slog"
	"time"

	"github.com/carpooldb/carpool/internal/node"
)

// The thresholds of alerts.yml.
const (
	walAlertShare      = 0.8
	failuresTolerated  = 3
	largeBacklogGroups = 1000
	largeBacklogBytes  = 1 << 30
)

const (
	overdueIntervals = 10
	// overdueLeast keeps a table with an interval of a few milliseconds from being overdue at each commit.
	overdueLeast = time.Second
	remindEvery  = 5 * time.Minute
)

// alerts logs a condition when it begins, and again at intervals while it lasts.
type alerts struct {
	logger *slog.Logger
	// raised is when each condition was last logged.
	raised map[condition]time.Time
}

type condition struct {
	code    int
	subject string
}

func (a *alerts) checkBacklog(groups, bytes int64) {
	if groups > largeBacklogGroups || bytes > largeBacklogBytes {
		a.logger.Error("a large backlog waits for replay", "code", codeBacklog, "groups", groups, "bytes", bytes)
	}
}

func (a *alerts) check(now time.Time, stats node.Stats) {
	if a.raised == nil {
		a.raised = map[condition]time.Time{}
	}
	// A condition that ends is remembered too, so that one that comes and goes cannot flood the log.
	for c, at := range a.raised {
		if now.Sub(at) >= remindEvery {
			delete(a.raised, c)
		}
	}
	due := func(code int, subject string) bool {
		_, recent := a.raised[condition{code, subject}]
		if !recent {
			a.raised[condition{code, subject}] = now
		}
		return !recent
	}

	if stats.Shortage != nil && due(codeLoadsStopped, "") {
		a.logger.Error("loads are stopped, since a disk is full", "code", codeLoadsStopped, "error", stats.Shortage)
	}
	for _, wal := range stats.WALs {
		// One without a limit is no longer in the settings, and is only replayed.
		if wal.Limit > 0 && float64(wal.Bytes) > walAlertShare*float64(wal.Limit) && due(codeWALNearlyFull, wal.Dir) {
			a.logger.Error("the WAL is over 80% of its limit", "code", codeWALNearlyFull, "dir", wal.Dir, "bytes", wal.Bytes, "limit", wal.Limit)
		}
	}
	for _, table := range stats.Tables {
		pending, interval := table.Pending, table.Table.Grouping.Interval
		if pending.Failures > failuresTolerated && due(codeCommitsFailing, fullName(table.Table)) {
			a.logger.Error("commits keep failing", keyTable, fullName(table.Table), "code", codeCommitsFailing,
				"failures", pending.Failures, "error", pending.Failure)
		}
		if pending.Age/overdueIntervals > interval && pending.Age > overdueLeast && due(codeGroupOverdue, fullName(table.Table)) {
			a.logger.Warn("a group is not committed after ten times its interval", keyTable, fullName(table.Table),
				"code", codeGroupOverdue, "age", pending.Age.Round(time.Millisecond).String(), "interval", interval.String())
		}
	}
}
