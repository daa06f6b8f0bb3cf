package server

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/carpooldb/carpool/internal/base/config"
	"github.com/carpooldb/carpool/internal/export/iceberg"
	"github.com/carpooldb/carpool/internal/node"
)

// warehouseOf returns the folder of Iceberg tables, or "" in a cluster whose nodes share none.
func warehouseOf(settings config.Settings) (string, error) {
	given, parent := settings.IcebergWarehouse, settings.DataDir
	if strings.Contains(given, "://") {
		return "", fmt.Errorf("iceberg_warehouse must be a folder's path, not %q: a warehouse on S3 is not supported", given)
	}
	if node.Role(settings.Role) != node.AllRoles {
		parent = settings.Cluster.SharedDir
	}
	if given == "" && parent == "" {
		return "", nil
	}
	return filepath.Abs(cmp.Or(given, filepath.Join(parent, "iceberg")))
}

func (s *Server) startPublisher(warehouse string) {
	s.publisher = iceberg.NewPublisher(iceberg.Config{
		Node: s.node, Query: s.queries, Disk: s.node.DiskForCopies(), Logger: s.logger("iceberg"),
		Warehouse: warehouse, Interval: s.settings.IcebergInterval, Retention: s.settings.IcebergRetention,
	})
	s.stopPublisher = s.publisher.Start()
}
