package frontend_test

import (
	"iter"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

type call func(s *script, done func(error))

// changes all succeed in a script that has a second backend, and a two-phase load labelled "p".
var changes = map[string]call{
	"CreateDatabase": func(s *script, done func(error)) { s.CreateDatabase("e", done) },
	"DropDatabase":   func(s *script, done func(error)) { s.DropDatabase(1, done) },
	"CreateTable":    func(s *script, done func(error)) { s.CreateTable(net.Table{Database: 1}, done) },
	"AlterTable":     func(s *script, done func(error)) { s.AlterTable(s.Catalog().Tables[0], net.Grouping{}, 0, nil, done) },
	"TruncateTable":  func(s *script, done func(error)) { s.TruncateTable(1, done) },
	"DropTable":      func(s *script, done func(error)) { s.DropTable(1, done) },
	"SetAccounts":    func(s *script, done func(error)) { s.SetAccounts(nil, []byte("new"), done) },
	"Decommission":   func(s *script, done func(error)) { s.Decommission(1, done) },
	"DropBackend":    func(s *script, done func(error)) { s.DropBackend(1, done) },
	"AcceptClock":    func(s *script, done func(error)) { s.AcceptClock(done) },
	"ReadClock":      func(s *script, done func(error)) { s.ReadClock(func(_ frontend.Clock, err error) { done(err) }) },
	"Decide": func(s *script, done func(error)) {
		s.Decide(1, 0, "p", true, func(_ net.LabelStatus, err error) { done(err) })
	},
}

// questions are answered from the state, which runs ahead of the log.
var questions = map[string]call{
	"a refused change": func(s *script, done func(error)) { s.CreateDatabase("d", done) },
	"LoadStatus": func(s *script, done func(error)) {
		s.LoadStatus(1, 0, "p", func(_ net.LabelStatus, err error) { done(err) })
	},
	"Labels": func(s *script, done func(error)) {
		s.Labels(1, func(_ iter.Seq[net.LabelStatus], err error) { done(err) })
	},
	"GroupState": func(s *script, done func(error)) {
		s.GroupState(1, 1, net.Mark{}, func(_ net.LabelState, err error) { done(err) })
	},
	"Decide of nothing": func(s *script, done func(error)) {
		s.Decide(1, 0, "unknown", true, func(_ net.LabelStatus, err error) { done(err) })
	},
	"BeginDeletion": func(s *script, done func(error)) {
		s.BeginDeletion(1, frontend.DeletionOptions{}, func(_ frontend.Deletion, release func(), err error) {
			if err == nil {
				s.env.After(0, release)
			}
			done(err)
		})
	},
	"a refused deletion": func(s *script, done func(error)) {
		s.BeginDeletion(9, frontend.DeletionOptions{}, func(_ frontend.Deletion, _ func(), err error) { done(err) })
	},
	"Image": func(s *script, done func(error)) {
		s.Image(func(_ *frontend.Image, _ func(), err error) { done(err) })
	},
}

// reads need only what is published, unless another frontend may have taken over.
var reads = map[string]call{
	"Flush": func(s *script, done func(error)) { s.Flush(1, done) },
	"Histories": func(s *script, done func(error)) {
		s.Histories([]net.TableID{1}, func(_ []frontend.History, _ func(), err error) { done(err) })
	},
}

func forEach(t *testing.T, calls map[string]call, isShared bool, test func(s *script, start func() *outcome)) {
	for name, c := range calls {
		t.Run(name, func(t *testing.T) {
			s := newScript(t, func(c *frontend.Config) { c.Shared = isShared })
			s.register(2)
			s.commit(s.twoPhase(1, "p"))
			test(s, func() *outcome { return s.begin(func(done func(error)) { c(s, done) }) })
		})
	}
}

// slowLog makes each write of the log take a millisecond.
func (s *script) slowLog() {
	s.kv.Before = func() error {
		s.env.Spend(time.Millisecond)
		return nil
	}
	s.disk.Before = func(string) error { return s.kv.Before() }
}

func (s *script) expectAfterTheLog(start func() *outcome) {
	s.Helper()
	s.slowLog()
	o := start()
	s.env.Run(0)
	coretest.Equal(s, "answered before the log was written", o.Done, false)
	s.env.Run(retry / 2)
	coretest.Equal(s, "answered", o.Done, true)
}

func TestAChangeIsAcknowledgedOnceItIsDurable(t *testing.T) {
	forEach(t, changes, false, (*script).expectAfterTheLog)
}

func TestAnAnswerWaitsForTheChangesThatItMayHaveSeen(t *testing.T) {
	forEach(t, questions, false, func(s *script, start func() *outcome) {
		coretest.Equal(s, "answered at once", start().Done, true)
		s.env.Run(0)
		s.runAhead()
		s.expectAfterTheLog(start)
	})
}

func TestOnASharedLogEachAnswerWaitsForProofOfLeadership(t *testing.T) {
	forEach(t, questions, true, (*script).expectAfterTheLog)
	forEach(t, reads, true, (*script).expectAfterTheLog)
}

func TestQuestionsThatComeTogetherShareOneProof(t *testing.T) {
	s := newScript(t, shared)
	s.env.Events = nil
	for range 5 {
		questions["Labels"](s, func(error) {})
	}
	s.env.Run(0)
	var entries []int
	for _, event := range s.env.Seen(core.LogSynced) {
		entries = append(entries, event.Count)
	}
	coretest.Equal(t, "entries in each batch", entries, []int{1, 1})
}

func TestWhileTheLogFailsOnlyReadsGoOn(t *testing.T) {
	expect := func(want error) func(*script, func() *outcome) {
		return func(s *script, start func() *outcome) {
			s.breakLog()
			o := start()
			s.env.Run(0)
			coretest.Equal(s, "outcome", *o, outcome{true, want})
		}
	}
	forEach(t, changes, false, expect(core.ErrUnavailable))
	forEach(t, questions, false, expect(core.ErrUnavailable))
	forEach(t, reads, false, expect(nil))
}

func TestADeposedFrontendSaysSoOnceAndAnswersNothing(t *testing.T) {
	forEach(t, reads, true, func(s *script, start func() *outcome) {
		_, err := log.Remote(s.kv, 1).Open(func(uint64, []byte) error { return nil })
		coretest.Equal(s, "takeover", err, nil)
		before := start()
		s.env.Run(time.Minute)
		after := start()
		s.env.Run(time.Minute)
		coretest.Equal(s, "the read that found out", *before, outcome{})
		coretest.Equal(s, "a later read", after.Err, core.ErrUnavailable)
		s.expectSeen(core.FrontendFailed, 1)
	})
}

func TestABackendIsAnsweredOnlyFromDurableState(t *testing.T) {
	for name, c := range map[string]struct {
		request func(*script) net.Body
		want    string
	}{
		"registration":       {func(*script) net.Body { return &net.Register{Previous: 1, Nonce: 99} }, "*net.Registered"},
		"a stale one":        {func(*script) net.Body { return &net.Register{Nonce: 99} }, "*net.Fenced"},
		"lease":              {func(*script) net.Body { return &net.Lease{Count: 1} }, "*net.Leased"},
		"a taken label":      {func(*script) net.Body { return &net.CheckLabel{Database: 1, Label: "a"} }, "*net.LabelChecked"},
		"a missing database": {func(*script) net.Body { return &net.CheckLabel{Database: 9} }, "*net.TableGone"},
		"commit":             {func(s *script) net.Body { return s.inline(1, 100) }, "*net.Committed"},
		"a repeat":           {func(*script) net.Body { return &net.Commit{Epoch: 1, Table: 1} }, "*net.Committed"},
		"a resend":           {func(s *script) net.Body { return s.inline(1, 100, "a") }, "*net.LabelsTaken"},
		"a missing table":    {func(s *script) net.Body { return s.inline(9, 100) }, "*net.TableGone"},
		"a stale epoch":      {func(*script) net.Body { return &net.Commit{Table: 1} }, "*net.Fenced"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t)
			s.send(1, s.inline(1, 100, "a"))
			r := s.send(1, c.request(s))
			coretest.Equal(t, "the answer before the log was written", r.body(), nil)
			s.env.Run(0)
			coretest.Equal(t, "the answer", r.kind(), c.want)

			s.breakLog()
			coretest.Equal(t, "the answer while the log fails", s.ask(1, c.request(s)).kind(), "*net.Unavailable")
		})
	}
}

func TestAFreeLabelIsApprovedAtOnceUnlessTheLogIsShared(t *testing.T) {
	for isShared, want := range map[bool]net.Body{false: &net.LabelChecked{Status: net.LabelStatus{Label: "a"}}, true: nil} {
		s := newScript(t, func(c *frontend.Config) { c.Shared = isShared })
		s.runAhead()
		coretest.Equal(t, "the answer", s.send(1, &net.CheckLabel{Database: 1, Label: "a"}).body(), want)
	}
}

func TestAFlushWaitsForADropThatIsNotYetDurable(t *testing.T) {
	s := newScript(t)
	s.DropDatabase(1, func(error) {})
	s.expectAfterTheLog(func() *outcome { return s.begin(func(done func(error)) { s.Flush(1, done) }) })
}

func TestAClosedFrontendHasWrittenAllAndTakesNoMore(t *testing.T) {
	s := newScript(t)
	s.CreateDatabase("e", func(error) {})
	s.expectAfterTheLog(func() *outcome { return s.begin(s.Close) })
	s.expect(core.ErrUnavailable, func(done func(error)) { s.CreateDatabase("f", done) })
	coretest.Equal(t, "an answer", s.ask(1, &net.CheckLabel{}).body(), nil)
	coretest.Equal(t, "open files", s.disk.OpenFiles, 0)
	s.disk.Before = nil
	s.restart()
	coretest.Equal(t, "databases", len(s.Catalog().Databases), 2)
}

func TestOnASharedLogACommitIsItsOwnProofButARepeatNeedsOne(t *testing.T) {
	s := newScript(t, shared)
	s.env.Events = nil
	group := s.commit(s.inline(1, 100))
	s.expectSeen(core.LogSynced, 1)
	coretest.Equal(t, "the answer to a repeat, at once", s.send(1, group).body(), nil)
}

func TestAStartEndsOnceItIsInTheLog(t *testing.T) {
	s := newScript(t)
	s.boot()
	started := s.begin(func(done func(error)) {
		s.Start(func(err error) {
			s.expectSeen(core.LogSynced, 1)
			done(err)
		})
	})
	s.env.Run(0)
	coretest.Equal(t, "the start", *started, outcome{Done: true})
}

func TestAnEventThatReportsAChangeWaitsForTheLog(t *testing.T) {
	for kind, cause := range map[core.EventKind]func(*script){
		core.EpochDurable:   func(s *script) { s.send(3, &net.Register{Nonce: 1}) },
		core.BackendLeft:    func(s *script) { s.Decommission(2, func(error) {}) },
		core.HistoryExpired: func(s *script) { s.env.Skew = 48 * time.Hour },
	} {
		s := newScript(t)
		s.register(2)
		s.commit(s.inRowset(1, 100))
		s.env.Events = nil
		s.disk.Fail("sync /log")
		cause(s)
		s.env.Run(2 * time.Second)
		s.expectSeen(kind, 0)
		s.disk.Before = nil
		s.env.Run(retry)
		s.expectSeen(kind, 1)
	}
}

func TestBackgroundWorkAddsNothingToAFailingLog(t *testing.T) {
	s := newScript(t, shared, func(c *frontend.Config) { c.LabelKeep = time.Second })
	s.register(2)
	s.commit(s.inRowset(s.create(net.Table{Retention: time.Second}), 100))
	s.commit(s.twoPhase(1, "a"))
	s.store.Add("t1-n0-e0-1")
	s.silent[1] = true
	s.kv.Before = func() error { return coretest.ErrInjected }
	s.runAhead()
	s.env.Run(0)
	queued := s.Stats().LogBytes
	s.env.Run(2 * checkpointAge)
	coretest.Equal(t, "bytes queued", s.Stats().LogBytes, queued)
}

func TestADeposedFrontendSweepsNothing(t *testing.T) {
	s := newScript(t, shared)
	s.checkpoint()
	s.store.Add("t1-n0-e0-1")
	_, err := log.Remote(s.kv, 1).Open(func(uint64, []byte) error { return nil })
	coretest.Equal(t, "takeover", err, nil)
	s.env.Run(checkpointAge)
	s.expectSeen(core.FrontendFailed, 1)
	coretest.Equal(t, "rowsets", s.store.Names(), []string{"t1-n0-e0-1"})
}
