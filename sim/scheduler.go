package sim

import (
	"container/heap"
	"math"
	"time"
)

// scheduler runs events in order of time, and those at the same time in the order in which they were made.
type scheduler struct {
	now    time.Duration
	serial uint64
	heap   eventHeap
}

type event struct {
	at     time.Duration
	serial uint64
	// process, if set, must be running for the event to happen. A paused one has it wait.
	process *process
	// run is nil once the event is cancelled.
	run func()
}

func (e *event) cancel() { e.run = nil }

func (s *scheduler) after(delay time.Duration, p *process, run func()) *event {
	s.serial++
	e := &event{at: s.now + delay, serial: s.serial, process: p, run: run}
	s.push(e)
	return e
}

func (s *scheduler) nextAt() time.Duration {
	if len(s.heap) == 0 {
		return math.MaxInt64
	}
	return s.heap[0].at
}

// runNext runs the next event that is due by until, and reports whether there was one.
func (s *scheduler) runNext(until time.Duration) bool {
	for s.nextAt() <= until {
		e := s.pop()
		s.now = e.at
		switch p := e.process; {
		case e.run == nil || p != nil && p.dead:
		case p != nil && p.pausedUntil > s.now:
			e.at = p.pausedUntil
			s.push(e)
		default:
			e.run()
			p.settle()
			return true
		}
	}
	return false
}

// hasten makes a process's events due earlier, as they are when its clock jumps ahead.
func (s *scheduler) hasten(p *process, by time.Duration) {
	for _, e := range s.heap {
		if e.process == p {
			e.at = max(s.now, e.at-by)
		}
	}
	heap.Init(&s.heap)
}

func (s *scheduler) push(e *event) { heap.Push(&s.heap, e) }
func (s *scheduler) pop() *event   { return heap.Pop(&s.heap).(*event) }

type eventHeap []*event

func (h eventHeap) Len() int      { return len(h) }
func (h eventHeap) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *eventHeap) Push(e any)   { *h = append(*h, e.(*event)) }

func (h eventHeap) Less(i, j int) bool {
	return h[i].at < h[j].at || h[i].at == h[j].at && h[i].serial < h[j].serial
}

func (h *eventHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
