// Package cluster turns settings into what a node needs to join others: its port, the shared storage and etcd.
// The node's own part is in package node.
package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net"
	"os"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/base/config"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/rowset"
)

// Ports are the node's ports for clients, as they were bound, and their TLS settings if they have any.
type Ports struct {
	MySQL, HTTP net.Addr
	TLS         *tls.Config
}

// Open prepares for node.Join. The connections to the bucket and to etcd last until ctx ends, which fails the
// requests that still wait for them.
func Open(ctx context.Context, settings config.Settings, ports Ports, logger *slog.Logger) (c node.Cluster, err error) {
	given := settings.Cluster
	c = node.Cluster{Role: node.Role(settings.Role), Frontends: given.Frontends, Token: given.Token, Logger: logger}
	if c.TLS, err = loadTLS(given.TLSCAFile, ports.TLS); err != nil {
		return c, fmt.Errorf("cluster_tls_ca_file: %w", err)
	}
	c.SharedDir = given.SharedDir
	c.OpenStorage = func(disk fs.Disk) (*rowset.Store, core.Files, error) { return openStorage(ctx, disk, settings) }
	if c.Listener, err = net.Listen("tcp", given.Addr); err != nil {
		return c, fmt.Errorf("%w; choose another address with cluster_addr", err)
	}
	if c.Role == node.BackendRole {
		c.Addresses, err = advertise(given, c.Listener.Addr(), ports)
	} else if len(given.EtcdEndpoints) > 0 {
		err = openEtcd(ctx, &c, given, ports)
	}
	if err != nil {
		c.Listener.Close()
		return c, err
	}
	logger.Info("joining", "role", c.Role, "cluster_addr", c.Listener.Addr().String(), "tls", c.TLS != nil)
	return c, nil
}

// loadTLS trusts only the authorities in a file, and shows the certificate of the ports. It is nil with no file.
func loadTLS(caFile string, own *tls.Config) (*tls.Config, error) {
	if caFile == "" {
		return nil, nil
	}
	roots, err := os.ReadFile(caFile)
	if err != nil {
		return nil, err
	}
	secure := &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS12}
	if own != nil {
		secure.Certificates = own.Certificates
	}
	if !secure.RootCAs.AppendCertsFromPEM(roots) {
		return nil, fmt.Errorf("%s holds no PEM certificate", caFile)
	}
	return secure, nil
}

// advertise gives a port that is bound to every interface the host by which other nodes reach this one.
func advertise(given config.Cluster, bound net.Addr, ports Ports) (node.Addresses, error) {
	own := cmp.Or(given.AdvertiseAddr, bound.String())
	host, _, _ := net.SplitHostPort(own) // The settings have been checked.
	if host == "" || net.ParseIP(host).IsUnspecified() {
		return node.Addresses{}, fmt.Errorf("other nodes cannot reach a backend at %s: set advertise_cluster_addr", own)
	}
	reachable := func(address net.Addr) string {
		if ip, port, _ := net.SplitHostPort(address.String()); net.ParseIP(ip).IsUnspecified() {
			return net.JoinHostPort(host, port)
		}
		return address.String()
	}
	return node.Addresses{Cluster: own, HTTP: cmp.Or(given.AdvertiseHTTPAddr, reachable(ports.HTTP)), MySQL: reachable(ports.MySQL)}, nil
}
