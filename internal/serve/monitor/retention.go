package monitor

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/carpooldb/carpool/internal/serve/retention"
)

// notice is a condition that the status page shows for as long as it lasts.
type notice struct {
	Level   string `json:"level"`
	Table   string `json:"table"`
	Message string `json:"message"`
}

// WatchRetention adds the job to the metrics and the status page. Call it once, before Register.
func (m *Monitor) WatchRetention(status func() retention.Status) {
	m.retention = status
	m.metrics.registry.MustRegister(
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "carpool_retention_held_back_tables", Help: "Tables whose expiry does not follow a jump of the clock.",
		}, func() float64 { return float64(status().HeldBack) }),
		prometheus.NewCounterFunc(prometheus.CounterOpts{
			Name: "carpool_retention_failures_total", Help: "Failed attempts to expire a table's rows, or to read the clock for that.",
		}, func() float64 { return float64(status().Failures) }),
	)
}

func (m *Monitor) notices() []notice {
	shown := []notice{}
	if m.retention == nil {
		return shown
	}
	all := m.retention().Notices
	for _, n := range all[:min(len(all), tablesShown)] {
		shown = append(shown, notice(n))
	}
	return shown
}
