package server

import (
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/base/config"
)

func TestAnIcebergWarehouseOnS3IsRefused(t *testing.T) {
	settings := config.Default()
	settings.IcebergWarehouse = "s3://bucket/tables"
	if dir, err := warehouseOf(settings); err == nil || !strings.Contains(err.Error(), "S3 is not supported") {
		t.Errorf("got %q, %v", dir, err)
	}
}
