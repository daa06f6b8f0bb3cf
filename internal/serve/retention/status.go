package retention

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/carpooldb/carpool/core/frontend"
)

// remindEvery is the rest between two log lines about the same trouble.
const remindEvery = 5 * time.Minute

// Status is what an operator should know.
type Status struct {
	// HeldBack counts the tables that do not follow a jump of the clock.
	HeldBack int
	// Failures counts the times that the clock could not be read, or a rule not be applied.
	Failures int64
	Notices  []Notice
}

// Notice is a condition that lasts until someone acts. Table is empty if it is no one table's.
type Notice struct {
	Level, Table, Message string
}

// Status may be called at any time.
func (j *Job) Status() Status {
	r := &j.reports
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return Status{HeldBack: r.heldBack, Failures: r.failures, Notices: slices.Concat(r.jump, r.idle)}
}

// reports keeps the Status, and logs trouble.
type reports struct {
	logger *slog.Logger

	mutex      sync.Mutex
	heldBack   int
	failures   int64
	jump, idle []Notice
	// jumpLogged is when the jump was last logged. failureLogged is that for each table, and under "" for the clock.
	jumpLogged    time.Time
	failureLogged map[string]time.Time
}

func (r *reports) setIdle(notices []Notice) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.idle = notices
}

func (r *reports) setHeldBack(tables []string, clock frontend.Clock) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.heldBack = len(tables)
	if len(tables) == 0 {
		if r.jump != nil {
			r.logger.Info("expiry is no longer held back")
		}
		r.jump = nil
		r.jumpLogged = time.Time{}
		return
	}
	which := tables[0]
	if len(tables) > 1 {
		which += fmt.Sprintf(" and %d more", len(tables)-1)
	}
	ahead := time.UnixMicro(int64(clock.Wall)).Sub(time.UnixMicro(int64(clock.Trusted))).Round(time.Second)
	message := fmt.Sprintf("expiry is held back in %s: the clock has jumped ahead by %v, or the server was stopped for that long. "+
		"If the clock is right, run ADMIN ACCEPT CLOCK; if not, correct it", which, ahead)
	r.jump = []Notice{{Level: slog.LevelError.String(), Message: message}}
	if time.Since(r.jumpLogged) >= remindEvery {
		r.jumpLogged = time.Now()
		r.logger.Error(message)
	}
}

func (r *reports) failed(table string, err error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.failures++
	maps.DeleteFunc(r.failureLogged, func(_ string, at time.Time) bool { return time.Since(at) >= remindEvery })
	if _, recent := r.failureLogged[table]; recent {
		return
	}
	r.failureLogged[table] = time.Now()
	attributes := []any{"error", err}
	if table != "" {
		attributes = append(attributes, "table", table)
	}
	r.logger.Error("expiry failed, and will be tried again", attributes...)
}
