// Package monitor shows an operator what the server does: logs, metrics, alerts, live settings and the
// status page.
//
// The core reports its steps while it holds its lock, so Observe only counts and queues. A goroutine of the
// monitor's writes the lines, and once a second measures the node for the charts and the alerts.
package monitor

import (
	"io"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/config"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/serve/retention"
	"github.com/carpooldb/carpool/net"
)

const (
	journalInterval = 100 * time.Millisecond
	sampleInterval  = time.Second
	samplesKept     = 120
	incidentsKept   = 50
)

// Monitor watches one node.
type Monitor struct {
	logger    *slog.Logger
	level     slog.LevelVar
	journal   journal
	metrics   *metrics
	incidents ring[incident]
	samples   ring[sample]
	started   time.Time

	settingsMutex sync.Mutex
	settings      config.Settings

	// node is nil while it recovers, which is when it has the most to report.
	node      atomic.Pointer[node.Node]
	accounts  *account.Store
	retention func() retention.Status

	closing chan struct{}
	running sync.WaitGroup
}

// New starts a monitor that logs to output, beginning with the warnings about the settings.
func New(settings config.Settings, warnings []string, output io.Writer) *Monitor {
	m := &Monitor{settings: settings, metrics: newMetrics(), started: time.Now(), closing: make(chan struct{})}
	m.incidents.limit, m.samples.limit = incidentsKept, samplesKept
	m.level.Set(settings.LogLevel)
	m.logger = slog.New(incidentHandler{newHandler(output, settings.LogFormat, &m.level), &m.incidents})
	m.journal = journal{logger: m.logger, level: &m.level, sums: map[topic]*sum{}}
	for _, warning := range warnings {
		m.Logger("config").Warn(warning, "code", codeBadSetting)
	}
	m.every(journalInterval, func(now time.Time) { m.journal.write(now, false, m.tableName) })
	return m
}

// Logger returns the log of one part of the server.
func (m *Monitor) Logger(component string) *slog.Logger {
	return m.logger.With(keyComponent, component)
}

// Observe is for node.Config.Observe.
func (m *Monitor) Observe(event core.Event) {
	m.metrics.count(&event)
	m.journal.add(&event)
}

// Watch begins to measure a node that has opened. Call it once.
func (m *Monitor) Watch(n *node.Node, accounts *account.Store) {
	m.accounts = accounts
	m.node.Store(n)
	m.metrics.registry.MustRegister(gauges(n.Stats))
	alerts := alerts{logger: m.Logger("alert")}
	alerts.checkBacklog(m.metrics.groupsAtStart.Load(), m.metrics.bytesAtStart.Load())
	last := m.metrics.totals(time.Now())
	m.every(sampleInterval, func(time.Time) {
		now := m.metrics.totals(time.Now())
		m.samples.add(now.since(last))
		last = now
		alerts.check(now.at, n.Stats())
	})
}

// Close writes the lines that are still queued.
func (m *Monitor) Close() {
	close(m.closing)
	m.running.Wait()
	m.journal.write(time.Now(), true, m.tableName)
}

func (m *Monitor) every(interval time.Duration, do func(time.Time)) {
	m.running.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for {
			select {
			case now := <-ticker.C:
				do(now)
			case <-m.closing:
				return
			}
		}
	})
}

func (m *Monitor) tableName(id net.TableID) string {
	if n := m.node.Load(); n != nil {
		if table := n.Catalog().ByID(id); table != nil {
			return fullName(table)
		}
	}
	return "#" + strconv.Itoa(int(id))
}

func fullName(table *node.Table) string { return table.DatabaseName + "." + table.Name }
