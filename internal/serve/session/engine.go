// Package session runs SQL statements for one logged-in client, on the MySQL port or the HTTP query route.
// It holds the client's variables, transaction and warnings, and checks privileges.
package session

import (
	"cmp"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query"
)

// ServerVersion is the MySQL version that clients are told, as in Doris. Drivers choose their SQL by it.
const ServerVersion = "5.7.99"

// The MySQL error numbers that only sessions use.
const (
	codeUnknownSession   problem.Code = 1094
	codeNoSuchUser       problem.Code = 1133
	codeInTransaction    problem.Code = 1179
	codeNotRolledBack    problem.Code = 1196
	codeWrongArguments   problem.Code = 1210
	codeReadOnlyVariable problem.Code = 1238
	codeReadOnly         problem.Code = 1792
)

// Config is what sessions work with.
type Config struct {
	Node     *node.Node
	Query    *query.Engine
	Accounts *account.Store
	// Zone is the server's time zone. Nil is UTC.
	Zone   *time.Location
	Logger *slog.Logger
	// The rest is only reported, by SHOW BACKENDS and by variables. Zero limits are reported as the usual ones.
	HTTPAddr, MySQLAddr string
	MaxPacketBytes      int64
	IdleTimeout         time.Duration
}

// Engine opens sessions, and knows those that are open. It is safe for concurrent use.
type Engine struct {
	config    Config
	variables map[string]variable
	lastID    atomic.Uint32

	mu       sync.Mutex
	sessions map[uint32]*Session
}

// NewEngine returns an engine with no sessions.
func NewEngine(config Config) *Engine {
	config.Zone = cmp.Or(config.Zone, time.UTC)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	config.MaxPacketBytes = cmp.Or(config.MaxPacketBytes, 64<<20)
	config.IdleTimeout = cmp.Or(config.IdleTimeout, 8*time.Hour)
	return &Engine{config: config, variables: systemVariables(config), sessions: map[uint32]*Session{}}
}

// NextID returns an ID for OpenWithID, for a protocol that announces it before the user is known.
func (e *Engine) NextID() uint32 {
	for {
		if id := e.lastID.Add(1); id != 0 && e.find(id) == nil {
			return id
		}
	}
}

// Open starts a session for a user whose password was checked. KILL calls disconnect, which may be nil, from
// another goroutine. The caller must Close the session.
func (e *Engine) Open(user string, disconnect func()) *Session {
	return e.OpenWithID(e.NextID(), user, disconnect)
}

// OpenWithID is Open with an ID from NextID.
func (e *Engine) OpenWithID(id uint32, user string, disconnect func()) *Session {
	s := newSession(e, id, user, disconnect)
	e.mu.Lock()
	defer e.mu.Unlock()
	e.sessions[id] = s
	return s
}

func (e *Engine) forget(id uint32) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.sessions, id)
}

func (e *Engine) find(id uint32) *Session {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.sessions[id]
}

// all returns the open sessions by ID.
func (e *Engine) all() []*Session {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.SortedFunc(maps.Values(e.sessions), func(a, b *Session) int { return cmp.Compare(a.id, b.id) })
}
