package query

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/carpooldb/carpool/internal/base/background"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query/dialect"
	"github.com/carpooldb/carpool/internal/query/duck"
	"github.com/carpooldb/carpool/internal/query/scalar"
)

const (
	defaultMemoryLimit = 256 << 20
	defaultTimeout     = 5 * time.Minute
	// spillFactor bounds the disk that sorts and joins may use, as a multiple of the memory limit.
	spillFactor = 32
	// maxRunning statements run at once in each lane, and maxWaiting more wait for their turn.
	maxRunning = 16
	maxWaiting = 1024
)

// Config holds an engine's limits. A zero limit takes its default.
type Config struct {
	// ScratchDir holds temporary files. Open removes those of an earlier run.
	ScratchDir string
	// MemoryLimit is for all queries together.
	MemoryLimit int64
	// Timeout covers a query's wait, its run, and the reading of its rows.
	Timeout time.Duration
}

// Engine runs queries. Its methods may be called concurrently.
type Engine struct {
	node      *node.Node
	config    Config
	rowsetDir string
	database  *duck.Database
	scratch   *scratch
	spill     *spillLimit
	stats     statsCache
	batches   batches
	dead      deadRows
	// Each kind of statement has its own lane, so that slow readers of tables stall neither loads, nor
	// removals, nor a driver's SELECT 1.
	readers, tableless, transforms, removals *lane

	// alive ends at Close. The mutex orders that with additions to running.
	mutex   sync.Mutex
	alive   context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

var errClosed = problem.New(problem.Unavailable, "Queries are unavailable: the server is stopping")

// Open starts an engine on the node's tables.
func Open(n *node.Node, config Config) (_ *Engine, err error) {
	if config.ScratchDir == "" {
		return nil, errors.New("the query engine needs a scratch directory")
	}
	config.MemoryLimit, config.Timeout = cmp.Or(config.MemoryLimit, defaultMemoryLimit), cmp.Or(config.Timeout, defaultTimeout)
	e := &Engine{node: n, config: config, readers: newLane(background.Queries.Run), tableless: newLane(atOnce), transforms: newLane(atOnce)}
	e.removals = newLane(background.Queries.Run)
	if e.config.ScratchDir, err = filepath.Abs(config.ScratchDir); err != nil {
		return nil, err
	}
	if e.rowsetDir, err = filepath.Abs(n.Store().Dir()); err != nil {
		return nil, err
	}
	if e.scratch, err = openScratch(n.DataRoom(), filepath.Join(e.config.ScratchDir, "inline")); err != nil {
		return nil, err
	}
	spill := filepath.Join(e.config.ScratchDir, "spill")
	if err := os.RemoveAll(spill); err != nil {
		return nil, err
	}
	mostSpill := config.MemoryLimit * spillFactor
	e.spill = &spillLimit{dir: spill, most: mostSpill, now: mostSpill, spare: n.DataRoom().Spare}
	options := map[string]string{
		"memory_limit":                 strconv.FormatInt(config.MemoryLimit, 10) + "B",
		"threads":                      strconv.Itoa(threads(config.MemoryLimit)),
		"temp_directory":               spill,
		spillSetting:                   strconv.FormatInt(mostSpill, 10) + "B",
		"autoinstall_known_extensions": "false",
		"autoload_known_extensions":    "false",
		"allow_community_extensions":   "false",
		// The operating system caches files already, and outside the memory limit.
		"enable_external_file_cache": "false",
		// DuckDB has no data to protect, so an internal error in one query need not fail all later ones.
		"disable_database_invalidation": "true",
	}
	// DuckDB's own threads start here, and so give way to writers too.
	err = background.Queries.Run(func() (err error) {
		e.database, err = duck.Open(options)
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := e.lockDown(); err != nil {
		e.database.Close()
		return nil, err
	}
	e.alive, e.stop = context.WithCancel(context.Background())
	return e, nil
}

// threads leaves each of DuckDB's threads the memory that it needs to sort and to spill.
func threads(memoryLimit int64) int {
	const bytesPerThread = 64 << 20
	return max(1, min(runtime.NumCPU(), runtime.GOMAXPROCS(0), int(memoryLimit/bytesPerThread)))
}

func (e *Engine) lockDown() error {
	connection, err := e.database.Connect()
	if err != nil {
		return err
	}
	defer connection.Close()
	for _, family := range []map[string]*scalar.Function{scalar.Functions, e.batches.functions()} {
		for name, f := range family {
			if err := connection.Register(scalar.Prefix+name, f); err != nil {
				return err
			}
		}
	}
	if err := connection.RegisterTest(liveFunction, 3, e.dead.testLive); err != nil {
		return err
	}
	var allowed []string
	for _, dir := range []string{e.rowsetDir, e.scratch.dir, e.scratch.spare.path} {
		// DuckDB checks a path both as a pattern and as the file that it finds.
		allowed = append(allowed, dialect.QuoteText(dir), dialect.QuoteText(literalPath.Replace(dir)))
	}
	for _, setting := range []string{
		// This rewrite would merge a UNIQUE table in memory that cannot spill.
		"disabled_optimizers = 'top_n_window_elimination'",
		"allowed_directories = [" + strings.Join(allowed, ", ") + "]",
		"enable_external_access = false",
		"allowed_configs = [" + dialect.QuoteText(spillSetting) + "]",
		"lock_configuration = true",
	} {
		if err := connection.Exec("SET GLOBAL " + setting); err != nil {
			return fmt.Errorf("configure DuckDB: %w", err)
		}
	}
	return nil
}

// Close interrupts every query, waits for them to end, and frees the engine.
func (e *Engine) Close() error {
	e.mutex.Lock()
	closed := e.alive.Err() != nil
	e.stop()
	e.mutex.Unlock()
	if closed {
		return nil
	}
	e.running.Wait()
	e.database.Close()
	return e.scratch.close()
}
