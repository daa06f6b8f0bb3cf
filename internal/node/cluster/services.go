package cluster

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/base/config"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/bucket"
	"github.com/carpooldb/carpool/internal/node/etcd"
	"github.com/carpooldb/carpool/internal/table/rowset"
)

// The folders of the shared storage.
const (
	rowsetFolder = "rowsets"
	metaFolder   = "meta"
)

func openStorage(ctx context.Context, disk fs.Disk, settings config.Settings) (*rowset.Store, core.Files, error) {
	given := settings.Cluster
	if given.SharedDir != "" {
		dir, err := filepath.Abs(given.SharedDir)
		if err != nil {
			return nil, nil, err
		}
		store, err := rowset.Open(disk, filepath.Join(dir, rowsetFolder))
		return store, core.Dir(disk, filepath.Join(dir, metaFolder)), err
	}
	root, err := bucket.Open(bucket.Config{
		Endpoint: given.S3Endpoint, Region: given.S3Region, Bucket: given.S3Bucket, Prefix: given.S3Prefix,
		AccessKey: given.S3AccessKey, SecretKey: given.S3SecretKey,
	})
	if err != nil {
		return nil, nil, err
	}
	context.AfterFunc(ctx, root.Close)
	store, err := rowset.OpenRemote(disk, filepath.Join(settings.DataDir, "cache"), root.Folder(rowsetFolder), given.S3CacheLimit)
	return store, root.Folder(metaFolder), err
}

func openEtcd(ctx context.Context, c *node.Cluster, given config.Cluster, ports Ports) error {
	secure, err := loadTLS(given.EtcdCAFile, ports.TLS)
	if err != nil {
		return fmt.Errorf("etcd_tls_ca_file: %w", err)
	}
	client, err := etcd.Open(etcd.Config{
		Endpoints: given.EtcdEndpoints, Prefix: given.EtcdPrefix, TLS: secure,
		User: given.EtcdUser, Password: given.EtcdPassword, Shared: given.EtcdShared, Logger: c.Logger,
	})
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { client.Close() })
	address := cmp.Or(given.AdvertiseAddr, c.Listener.Addr().String())
	c.Log = client
	c.Campaign = func(ctx context.Context) (<-chan struct{}, func(), error) {
		leadership, err := client.Campaign(ctx, address)
		if err != nil {
			return nil, nil, err
		}
		return leadership.Lost(), func() { _ = leadership.Resign() }, nil // Failing that, the lease runs out.
	}
	return nil
}
