// Package server wires a node, the query engine and both protocols into one running server. Run is a process's
// whole life: server.go has the start, and shutdown.go the drain.
package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"sync"
	"time"

	"github.com/carpooldb/carpool/internal/base/config"
	"github.com/carpooldb/carpool/internal/export/iceberg"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/node/cluster"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/serve/httpapi"
	"github.com/carpooldb/carpool/internal/serve/monitor"
	"github.com/carpooldb/carpool/internal/serve/mysql"
	"github.com/carpooldb/carpool/internal/serve/retention"
	"github.com/carpooldb/carpool/internal/serve/session"
	"github.com/carpooldb/carpool/internal/table/value"
)

// Config is what a server starts from.
type Config struct {
	Settings config.Settings
	// Warnings are those of config.Load. They open the log.
	Warnings []string
	// Log receives the log lines.
	Log io.Writer
}

// Server is a running Carpool.
type Server struct {
	settings config.Settings
	monitor  *monitor.Monitor
	node     *node.Node
	queries  *query.Engine
	mysql    *mysql.Server
	api      *httpapi.Handler
	http     *http.Server

	publisher     *iceberg.Publisher
	stopPublisher func()
	retention     *retention.Job

	mysqlListener, httpListener net.Listener
	// disconnect fails whatever still waits for a cluster's bucket or etcd.
	disconnect func()

	failed   chan error
	stopping chan struct{}
	stop     sync.Once
	stopErr  error
}

// Start recovers the data directory and opens both ports. ctx can end the wait for a leader or for replay, and nothing later.
func Start(ctx context.Context, c Config) (*Server, error) {
	s := &Server{
		settings:   c.Settings,
		monitor:    monitor.New(c.Settings, c.Warnings, c.Log),
		disconnect: func() {},
		failed:     make(chan error, 1),
		stopping:   make(chan struct{}),
	}
	if err := s.start(ctx); err != nil {
		// Why the start failed matters more than whether the little that ran could be drained.
		_ = s.Shutdown(ctx)
		return nil, err
	}
	return s, nil
}

func (s *Server) start(ctx context.Context) error {
	settings := s.settings
	zone, err := value.ParseZone(settings.TimeZone)
	if err != nil {
		return fmt.Errorf("time_zone: %w", err)
	}
	secure, err := loadTLS(settings)
	if err != nil {
		return err
	}
	warehouse, err := warehouseOf(settings)
	if err != nil {
		return err
	}
	mysqlAddr, httpAddr, err := resolveAddresses(settings)
	if err != nil {
		return err
	}

	if err := s.openNode(ctx, mysqlAddr, httpAddr, secure); err != nil {
		return err
	}
	accounts, err := openAccounts(s.node, settings.RootPassword)
	if err != nil {
		return err
	}
	if err := guardExposure(accounts, mysqlAddr, httpAddr); err != nil {
		return err
	}
	s.monitor.Watch(s.node, accounts)
	s.queries, err = query.Open(s.node, query.Config{
		ScratchDir:  filepath.Join(settings.DataDir, "scratch"),
		MemoryLimit: settings.QueryMemoryLimit,
		Timeout:     settings.QueryTimeout,
	})
	if err != nil {
		return fmt.Errorf("cannot start the query engine: %w", err)
	}
	if err := s.node.DataRoom().MkdirAll(s.spoolDir(), 0o700); err != nil {
		return err
	}
	if settings.WaitForReplay {
		s.logger("server").Info("the ports stay closed until replay ends")
		if err := s.node.FlushOwn(ctx); err != nil {
			return fmt.Errorf("replay did not finish: %w", err)
		}
	}

	if s.httpListener == nil { // A cluster's node has bound its ports already.
		if err := s.listen(mysqlAddr, httpAddr); err != nil {
			return err
		}
	}
	s.startPublisher(warehouse)
	s.startRetention(zone)
	s.serve(accounts, zone, secure)
	return nil
}

// openNode binds a cluster node's ports first, since it tells the others of them. They are served only later.
func (s *Server) openNode(ctx context.Context, mysqlAddr, httpAddr *net.TCPAddr, secure *tls.Config) (err error) {
	nodeConfig := NodeConfig(s.settings)
	nodeConfig.Observe = s.monitor.Observe
	if node.Role(s.settings.Role) == node.AllRoles {
		s.node, err = node.Open(nodeConfig)
		return err
	}
	if err := s.listen(mysqlAddr, httpAddr); err != nil {
		return err
	}
	ports := cluster.Ports{MySQL: s.mysqlListener.Addr(), HTTP: s.httpListener.Addr(), TLS: secure}
	connected, disconnect := context.WithCancel(context.Background())
	s.disconnect = disconnect
	joining, err := cluster.Open(connected, s.settings, ports, s.logger("cluster"))
	if err != nil {
		return err
	}
	// Giving up the start must not wait for a bucket that hangs.
	keepConnected := context.AfterFunc(ctx, disconnect)
	if s.node, err = node.Join(ctx, nodeConfig, joining); !keepConnected() {
		return context.Cause(ctx)
	}
	return err
}

func (s *Server) listen(mysqlAddr, httpAddr *net.TCPAddr) (err error) {
	if s.mysqlListener, err = net.Listen("tcp", mysqlAddr.String()); err != nil {
		return fmt.Errorf("%w; choose another address with --mysql-addr", err)
	}
	if s.httpListener, err = net.Listen("tcp", httpAddr.String()); err != nil {
		return fmt.Errorf("%w; choose another address with --http-addr", err)
	}
	return nil
}

func (s *Server) serve(accounts *account.Store, zone *time.Location, secure *tls.Config) {
	sessions := session.NewEngine(session.Config{
		Node: s.node, Query: s.queries, Accounts: accounts, Zone: zone, Logger: s.logger("sql"),
		HTTPAddr: s.HTTPAddr(), MySQLAddr: s.MySQLAddr(),
		MaxPacketBytes: s.settings.MaxPacketBytes, IdleTimeout: s.settings.IdleTimeout,
	})
	s.mysql = mysql.NewServer(mysql.Config{
		Sessions: sessions, Accounts: accounts, TLS: secure, Logger: s.logger("mysql"),
		MaxConnections: s.settings.MaxConnections,
		MaxPacketBytes: int(s.settings.MaxPacketBytes),
		IdleTimeout:    s.settings.IdleTimeout,
	})
	s.api = httpapi.New(httpapi.Config{
		Node: s.node, Query: s.queries, Sessions: sessions, Accounts: accounts, Zone: zone, Logger: s.logger("http"),
		ScratchDir: s.spoolDir(),
	})
	routes := http.NewServeMux()
	routes.Handle("/", s.api)
	routes.Handle(iceberg.Prefix, s.publisher.Catalog(accounts, httpapi.CheckBrowser))
	s.monitor.Register(routes, httpapi.CheckBrowser)
	var httpListener net.Listener
	s.http, httpListener = newHTTPServer(s.settings, routes, s.httpListener, secure, s.logger("http"))

	s.http.RegisterOnShutdown(s.api.EndFeeds)
	go func() { s.fail("the MySQL port", s.mysql.Serve(s.mysqlListener)) }()
	go func() { s.fail("the HTTP port", s.http.Serve(httpListener)) }()
	go func() {
		select {
		case err := <-s.node.Failed():
			s.fail("the node", err)
		case <-s.stopping:
		}
	}()
	s.logger("server").Info("listening", "mysql", s.MySQLAddr(), "http", s.HTTPAddr(), "tls", secure != nil,
		"data_dir", s.settings.DataDir, "version", monitor.Version())
}

// NodeConfig picks out the settings that concern storage.
func NodeConfig(s config.Settings) node.Config {
	c := node.DefaultConfig(s.DataDir)
	c.WALDirs, c.WALLimitBytes, c.WALLimitShare = s.WALDirs, s.WALLimit.Bytes, s.WALLimit.Share
	c.DiskReserve = s.DiskReserve
	c.MemoryLimit, c.InlineMaxBytes = s.MemoryLimit, s.InlineMaxBytes
	c.RowsetWriters, c.Replayers = s.RowsetWriters, s.Replayers
	c.ReplayRetries, c.ReplayRetryInterval, c.ReplayRetryMax = s.ReplayRetries, s.ReplayRetryInterval, s.ReplayRetryMax
	c.WaitForCommit, c.WALSyncInterval = s.WaitForCommit, s.WALSync == "interval"
	c.SyncDelay, c.SyncNoDelayCount = s.SyncDelay, s.SyncNoDelayCount
	c.LabelKeep, c.LabelLimit = s.LabelKeep, s.LabelLimit
	return c
}

// spoolDir holds request bodies that must be read twice. It is apart from what the query engine can reach.
func (s *Server) spoolDir() string { return filepath.Join(s.settings.DataDir, "spool") }

func (s *Server) logger(component string) *slog.Logger { return s.monitor.Logger(component) }

// MySQLAddr is the address in use, with the chosen port if 0 was asked for.
func (s *Server) MySQLAddr() string { return s.mysqlListener.Addr().String() }

// HTTPAddr is the address in use, with the chosen port if 0 was asked for.
func (s *Server) HTTPAddr() string { return s.httpListener.Addr().String() }

// fail tells Run that the server cannot go on, unless it is stopping anyway.
func (s *Server) fail(part string, err error) {
	select {
	case <-s.stopping:
		return
	default:
	}
	select {
	case s.failed <- fmt.Errorf("%s failed: %w", part, err):
	default:
	}
}
