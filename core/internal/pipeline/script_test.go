package pipeline_test

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core/internal/pipeline"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/check/coretest"
)

const (
	ms          = time.Millisecond
	retryDelay  = 100 * ms
	settleDelay = time.Second
)

// script is a log, and its driver. Each call of the driver takes 10 ms, unless slow says otherwise.
type script struct {
	*testing.T
	env *coretest.Env
	log *pipeline.Log
	// steps are the driver's calls, and what the log told its user, each with its time.
	steps []string

	found log.Recovery
	usage log.Usage
	// fail and slow apply once, to the next call of that name.
	fail map[string]error
	slow map[string]time.Duration
}

func newScript(t *testing.T, options log.Options) *script {
	s := newUnopenedScript(t, options)
	s.log.Open(nil, func(log.Recovery, error) {})
	s.env.Run(0)
	return s
}

func newUnopenedScript(t *testing.T, options log.Options) *script {
	s := &script{
		T: t, env: &coretest.Env{}, fail: map[string]error{}, slow: map[string]time.Duration{},
		found: log.Recovery{Floor: 1, Next: 1}, usage: log.Usage{ReleaseAt: math.MaxUint64},
	}
	options.Name, options.RetryDelay, options.SettleDelay = "test", retryDelay, settleDelay
	options.Window = max(options.Window, 1)
	if options.BatchBytes == 0 {
		options.BatchBytes = 1000
	}
	s.log = pipeline.New(s.env, s, options, func(error) { s.note("failure") })
	return s
}

func (s *script) note(step string) {
	s.steps = append(s.steps, fmt.Sprint(s.env.Now().Milliseconds(), " ", step))
}

// expect runs for a time, and checks the steps since it was last called.
func (s *script) expect(length time.Duration, steps ...string) {
	s.Helper()
	s.env.Run(length)
	coretest.Equal(s, "steps", s.steps, steps)
	s.steps = nil
}

func (s *script) append(texts ...string) {
	for _, text := range texts {
		s.log.Append(entry{s, text})
	}
}

func (s *script) read(from, last uint64) {
	s.log.Read(from, last, nil, func(err error) { s.note(fmt.Sprint("was read: ", err)) })
}

func (s *script) close() {
	s.log.Close(func(err error) { s.note(fmt.Sprint("closed: ", err)) })
}

type entry struct {
	script *script
	text   string
}

func (e entry) Size() int                  { return len(e.text) }
func (e entry) AppendTo(dst []byte) []byte { return append(dst, e.text...) }
func (e entry) Durable()                   { e.script.note("durable " + e.text) }

func (s *script) call(name string) error {
	s.note(name)
	s.env.Spend(max(s.slow[name], 10*ms))
	err := s.fail[name]
	delete(s.fail, name)
	delete(s.slow, name)
	return err
}

func (s *script) Open(log.Visitor) (log.Recovery, error) { return s.found, s.fail["open"] }

func (s *script) Append(first uint64, entries []log.Entry, sync bool) error {
	var texts []string
	for _, e := range entries {
		texts = append(texts, string(e.AppendTo(nil)))
	}
	verb := "write"
	if sync {
		verb = "sync"
	}
	return s.call(fmt.Sprint(verb, " ", first, ":", strings.Join(texts, ",")))
}

func (s *script) Read(from uint64, _ log.Visitor) (uint64, error) {
	return from + 1, s.call(fmt.Sprint("read ", from))
}

func (s *script) Truncate(floor uint64) error {
	err := s.call(fmt.Sprint("truncate ", floor))
	if err == nil && floor >= s.usage.ReleaseAt {
		s.usage.Bytes /= 2
		s.usage.ReleaseAt = math.MaxUint64
	}
	return err
}

func (s *script) Usage() log.Usage { return s.usage }
func (s *script) Close() error     { return s.call("close") }
