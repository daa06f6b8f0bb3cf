// Package background runs work on threads that give way to the others.
//
// A query or a compaction would take whole cores for as long as it runs, and writers, who need many short
// turns, would be left a fraction of their rate. Here it gets all the idle time, and otherwise a smaller share.
package background

import (
	"fmt"
	"runtime"
	"runtime/debug"
)

// A Pool has threads of one priority.
type Pool struct {
	niceness int
	// idle reaches a thread that has nothing to do. One cannot raise its priority again, so none goes back to
	// the runtime. There are about as many as have been busy at once, which callers bound.
	idle chan func()
}

// On a busy machine a query's thread gets a third of the usual share, and a merge's a ninth, since clients seldom wait for one.
// Much less would stall the writers instead, since Go's collector stops them until every thread has had a turn.
var (
	Queries = Pool{niceness: 5, idle: make(chan func())}
	Merges  = Pool{niceness: 10, idle: make(chan func())}
)

// Run does work on one of the threads, and waits for it. Threads that C code starts there inherit the priority.
// A panic goes on in the caller.
func (p Pool) Run(work func() error) (err error) {
	ended := make(chan any, 1)
	job := func() {
		defer func() {
			cause := recover()
			if cause != nil {
				cause = fmt.Sprintf("%v\n\n%s", cause, debug.Stack())
			}
			ended <- cause
		}()
		err = work()
	}
	select {
	case p.idle <- job:
	default:
		go p.serve(job)
	}
	if cause := <-ended; cause != nil {
		panic(cause)
	}
	return err
}

func (p Pool) serve(job func()) {
	runtime.LockOSThread()
	for lowerPriority(p.niceness); ; job = <-p.idle {
		job()
	}
}
