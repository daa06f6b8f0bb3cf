package server

import (
	"time"

	"github.com/carpooldb/carpool/internal/serve/retention"
)

func (s *Server) startRetention(zone *time.Location) {
	s.retention = retention.Start(retention.Config{
		Node: s.node, Engine: s.queries, Clock: s.node, Zone: zone, Period: retention.Period, Logger: s.logger("retention"),
	})
	s.monitor.WatchRetention(s.retention.Status)
}
