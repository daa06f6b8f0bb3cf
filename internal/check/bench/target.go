package bench

import (
	"context"
	"database/sql"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/go-sql-driver/mysql"

	"github.com/carpooldb/carpool/internal/base/loopback"
	"github.com/carpooldb/carpool/internal/node/cluster/local"
)

const (
	carpoolName  = "carpool"
	mariadbName  = "mariadb"
	postgresName = "postgres"
	ceilingName  = "ceiling"
	// unbatchedName is Carpool without group commit: a transaction and a file for each load.
	unbatchedName = "unbatched"
	// clusterName is Carpool as a local cluster, with the clients at a frontend.
	clusterName = "cluster"
)

// Rivals are the servers that Carpool can be compared with.
var Rivals = []string{mariadbName, postgresName, ceilingName, unbatchedName, clusterName}

// The arguments with which Options.Self is run.
const (
	ServeCommand   = "serve"
	CeilingCommand = "ceiling"
)

// dialect holds the statements that differ between servers. Those with %s take a database or a table.
type dialect struct {
	namespace, dateTime string
	// flush makes all acknowledged rows readable.
	flush string
	// analyze readies a table for size, and for queries.
	analyze, size string
	// tidy follows drop, so that no work is left over for the time when another server runs.
	drop, tidy string
}

var carpoolDialect = dialect{namespace: "DATABASE", dateTime: "DATETIME", flush: "ADMIN FLUSH", drop: "DROP DATABASE %s"}

// target is a server to measure.
type target struct {
	name           string
	dialect        dialect
	addr, httpAddr string
	user, password string
	// A throwaway server has a process or a cluster, and a directory that holds dataDir.
	process      *process
	cluster      *local.Cluster
	dir, dataDir string
}

func start(ctx context.Context, name string, options Options, clients int) (_ *target, err error) {
	t := &target{name: name, dialect: carpoolDialect, user: "root"}
	if name == carpoolName && options.MySQLAddr != "" {
		t.addr, t.httpAddr, t.user, t.password = options.MySQLAddr, options.HTTPAddr, options.User, options.Password
		return t, nil
	}
	if t.dir, err = os.MkdirTemp(options.Dir, "carpool-bench-"+name+"-"); err != nil {
		return nil, err
	}
	if err := t.launch(ctx, options, clients); err != nil {
		return nil, errors.Join(err, t.stop())
	}
	return t, nil
}

func (t *target) launch(ctx context.Context, options Options, clients int) (err error) {
	if t.dir, err = filepath.Abs(t.dir); err != nil {
		return err
	}
	t.dataDir = filepath.Join(t.dir, "data")
	addresses, release, err := loopback.Reserve(2)
	if err != nil {
		return err
	}
	defer release()
	t.addr, t.httpAddr = addresses[0], addresses[1]
	switch t.name {
	case mariadbName:
		err = t.launchMariaDB(ctx, clients, options.MariaDBFileMB)
	case postgresName:
		err = t.launchPostgres(ctx, clients)
	case clusterName:
		return t.launchCluster(ctx, options)
	case ceilingName:
		t.process, err = startProcess(t.dir, nil, options.Self, CeilingCommand, t.addr)
	default:
		arguments := append([]string{ServeCommand}, options.Settings...)
		arguments = append(arguments, "data_dir="+t.dataDir, "mysql_addr="+t.addr, "http_addr="+t.httpAddr)
		if t.name == unbatchedName {
			arguments = append(arguments, "inline_max_bytes=0")
		} else if options.CPUProfile != "" {
			arguments = append(arguments, "--cpu-profile", options.CPUProfile)
		}
		t.process, err = startProcess(t.dir, nil, options.Self, arguments...)
	}
	if err != nil {
		return err
	}
	if !t.isCarpool() {
		t.httpAddr = ""
	}
	db, err := t.open(offMode)
	if err != nil {
		return err
	}
	defer db.Close()
	return t.process.await(ctx, db.PingContext)
}

func (t *target) launchCluster(ctx context.Context, options Options) (err error) {
	t.cluster, err = local.Start(ctx, local.Options{Dir: t.dir, Serve: func(settings []string) *exec.Cmd {
		return exec.Command(options.Self, slices.Concat([]string{ServeCommand}, options.Settings, settings)...)
	}})
	if err == nil {
		t.addr, t.httpAddr, t.dataDir = t.cluster.Nodes[0].MySQLAddr, t.cluster.Nodes[0].HTTPAddr, t.cluster.SharedDir
	}
	return err
}

func (t *target) stop() (err error) {
	if t.cluster != nil {
		err = t.cluster.Stop()
	}
	if t.process != nil {
		err = t.process.stop()
	}
	return errors.Join(err, os.RemoveAll(t.dir))
}

func (t *target) isCarpool() bool {
	return t.name == carpoolName || t.name == unbatchedName || t.name == clusterName
}
func (t *target) isPeer() bool { return t.name == mariadbName || t.name == postgresName }

// runs reports whether the server has a way to take the workload. A peer answers Stream Load of CSV with
// its own bulk load: COPY or LOAD DATA.
func (t *target) runs(w Workload) bool {
	return t.isCarpool() || !w.streams() || t.isPeer() && w.Protocol == StreamCSV
}

func (t *target) mode(w Workload) string {
	if t.name == unbatchedName {
		return offMode
	}
	return w.Mode
}

func (t *target) open(mode string) (*sql.DB, error) {
	if t.name == postgresName {
		return sql.Open("pgx", "postgres://"+t.user+"@"+t.addr+"/postgres?sslmode=disable")
	}
	config := mysql.NewConfig()
	config.Net, config.Addr, config.User, config.Passwd = "tcp", t.addr, t.user, t.password
	if t.isCarpool() {
		config.Params = map[string]string{"group_commit": mode}
	}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	return sql.OpenDB(connector), nil
}
