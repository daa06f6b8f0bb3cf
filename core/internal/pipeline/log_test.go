package pipeline_test

import (
	"io"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/check/coretest"
)

func TestWhatGathersDuringASyncIsTheNextBatch(t *testing.T) {
	s := newScript(t, log.Options{})
	s.log.AfterDurable(func() { s.note("nothing was waiting") })
	s.append("a")
	coretest.Equal(t, "gathering", s.log.Gathering(), false)
	s.append("b")
	s.log.AfterDurable(func() { s.note("up to b") })
	s.append("c")
	coretest.Equal(t, "gathering", s.log.Gathering(), true)
	coretest.Equal(t, "queued bytes", s.log.Usage().Bytes, 3)
	s.expect(time.Minute, "0 nothing was waiting", "0 sync 1:a", "10 durable a", "10 sync 2:b,c",
		"20 durable b", "20 up to b", "20 durable c", "1010 truncate 1")
	coretest.Equal(t, "events", s.env.Events, []core.Event{
		{Kind: core.LogSynced, Detail: "test", Count: 1, Bytes: 1, Elapsed: 10 * ms},
		{Kind: core.LogSynced, Detail: "test", Count: 2, Bytes: 2, Elapsed: 10 * ms},
	})
}

func TestABatchKeepsToItsSizeUnlessItIsOneEntry(t *testing.T) {
	s := newScript(t, log.Options{BatchBytes: 3})
	s.append("a", "bb", "c", "d", "eeee")
	s.expect(100*ms, "0 sync 1:a", "10 durable a", "10 sync 2:bb,c", "20 durable bb", "20 durable c",
		"20 sync 4:d", "30 durable d", "30 sync 5:eeee", "40 durable eeee")
}

func TestASmallBatchWaitsForCompany(t *testing.T) {
	s := newScript(t, log.Options{SyncDelay: 50 * ms, NoDelayCount: 3})
	s.append("a")
	s.expect(20 * ms)
	s.append("b")
	s.expect(80*ms, "50 sync 1:a,b", "60 durable a", "60 durable b")
	s.append("c", "d", "e")
	s.expect(100*ms, "100 sync 3:c,d,e", "110 durable c", "110 durable d", "110 durable e")
	// The wait that c began ran out with nothing queued, and does not count for f.
	s.append("f")
	s.expect(100*ms, "250 sync 6:f", "260 durable f")

	s = newScript(t, log.Options{SyncDelay: 50 * ms})
	s.append("a")
	s.expect(100*ms, "50 sync 1:a", "60 durable a")
}

func TestBatchesThatLandOutOfOrderAreToldInOrder(t *testing.T) {
	s := newScript(t, log.Options{Window: 2})
	s.slow["sync 1:a"] = 30 * ms
	s.append("a", "b", "c")
	s.expect(100*ms, "0 sync 1:a", "0 sync 2:b", "30 durable a", "30 durable b", "30 sync 3:c", "40 durable c")
	coretest.Equal(t, "batches out of order", len(s.env.Seen(core.LogOutOfOrder)), 1)
}

func TestAFailedBatchIsWrittenAgainAfterAWait(t *testing.T) {
	s := newScript(t, log.Options{})
	s.fail["sync 1:a"] = io.ErrShortWrite
	s.append("a", "b")
	s.expect(115*ms, "0 sync 1:a", "10 failure", "110 sync 1:a")
	coretest.Equal(t, "failure", s.log.Failure(), io.ErrShortWrite)
	coretest.Equal(t, "events", s.env.Events, []core.Event{{Kind: core.LogFailed, Detail: "test", Err: io.ErrShortWrite}})
	s.expect(100*ms, "120 durable a", "120 sync 2:b", "130 durable b")
	coretest.Equal(t, "failure", s.log.Failure(), nil)
}

func TestALogFailsForAsLongAsAnyBatchDoes(t *testing.T) {
	s := newScript(t, log.Options{Window: 3})
	s.fail["sync 1:a"] = io.ErrShortWrite
	s.fail["sync 2:b"] = io.ErrShortWrite
	s.append("a", "b", "c")
	s.expect(50*ms, "0 sync 1:a", "0 sync 2:b", "0 sync 3:c", "10 failure", "10 failure")
	coretest.Equal(t, "failure", s.log.Failure(), io.ErrShortWrite)
	s.expect(100*ms, "110 sync 1:a", "110 sync 2:b", "120 durable a", "120 durable b", "120 durable c")
}

func TestADeposedLogNeverWritesAgain(t *testing.T) {
	s := newScript(t, log.Options{})
	s.fail["sync 1:a"] = log.ErrDeposed
	s.append("a")
	s.expect(time.Minute, "0 sync 1:a", "10 failure")
}

func TestALazyLogSyncsOnlyWhenItSettles(t *testing.T) {
	s := newScript(t, log.Options{Lazy: true})
	s.append("a", "b")
	s.expect(100*ms, "0 write 1:a", "10 durable a", "10 write 2:b", "20 durable b")
	coretest.Equal(t, "events", s.env.Events, nil)
	s.expect(time.Minute, "1010 truncate 1")
	coretest.Equal(t, "events", s.env.Events, []core.Event{{Kind: core.LogSynced, Detail: "test", Count: 2, Bytes: 2, Elapsed: 10 * ms}})
}

func TestAReleaseIsRecordedAtOnceOnlyIfItFreesSpace(t *testing.T) {
	s := newScript(t, log.Options{})
	s.usage = log.Usage{Bytes: 100, ReleaseAt: 3}
	s.append("a", "b")
	s.env.Run(2 * time.Second)
	s.steps = nil
	s.log.Release(2)
	s.expect(2*time.Second, "3000 truncate 2")
	s.log.Release(2)
	s.log.Release(1)
	s.expect(2 * time.Second)
	coretest.Equal(t, "events", s.env.Seen(core.LogTruncated), nil)
	s.log.Release(3)
	s.expect(100*ms, "6000 truncate 3")
	coretest.Equal(t, "events", s.env.Seen(core.LogTruncated), []core.Event{{Kind: core.LogTruncated, Detail: "test", Bytes: 50}})
}

func TestALogSettlesAgainUntilThatWorksAndLeavesNoLitter(t *testing.T) {
	s := newScript(t, log.Options{})
	s.fail["truncate 1"] = io.ErrShortWrite
	s.usage.Littered = true
	s.log.SettleSoon()
	s.expect(1500*ms, "1000 truncate 1", "1010 failure", "1110 truncate 1")
	coretest.Equal(t, "failure", s.log.Failure(), nil)
	s.usage.Littered = false
	s.expect(time.Minute, "2010 truncate 1")
}

func TestReadsAndWritesTakeTurns(t *testing.T) {
	s := newScript(t, log.Options{BatchBytes: 1})
	s.append("a", "b", "c")
	s.read(1, 2)
	s.expect(100*ms, "0 sync 1:a", "10 durable a", "10 read 1", "20 sync 2:b", "30 durable b", "30 read 2",
		"40 was read: <nil>", "40 sync 3:c", "50 durable c")
	s.fail["read 2"] = io.EOF
	s.read(1, 3)
	s.expect(100*ms, "100 read 1", "110 read 2", "120 was read: EOF")
}

func TestReadsGoOnWhileWritesFail(t *testing.T) {
	s := newScript(t, log.Options{})
	s.fail["sync 1:a"] = io.ErrShortWrite
	s.append("a")
	s.read(1, 2)
	s.expect(50*ms, "0 sync 1:a", "10 failure", "10 read 1", "20 read 2", "30 was read: <nil>")
}

func TestCloseWritesWhatIsQueuedAndVouchesForIt(t *testing.T) {
	s := newScript(t, log.Options{})
	s.append("a", "b")
	s.close()
	s.expect(time.Minute, "0 sync 1:a", "10 durable a", "10 sync 2:b", "20 durable b", "20 truncate 1", "20 close", "40 closed: <nil>")
}

func TestCloseReportsTheFirstFailureAndStillClosesTheDriver(t *testing.T) {
	for call, steps := range map[string][]string{
		"sync 1:a":   {"0 sync 1:a", "10 failure", "10 close", "20 closed: EOF"},
		"truncate 1": {"0 sync 1:a", "10 durable a", "10 truncate 1", "10 close", "30 closed: EOF"},
		"close":      {"0 sync 1:a", "10 durable a", "10 truncate 1", "10 close", "30 closed: EOF"},
	} {
		s := newScript(t, log.Options{})
		s.fail["close"] = io.ErrClosedPipe
		s.fail[call] = io.EOF
		s.append("a")
		s.close()
		s.expect(time.Minute, steps...)
	}
}

func TestOpenReportsWhatRecoveryRepaired(t *testing.T) {
	s := newUnopenedScript(t, log.Options{})
	s.found = log.Recovery{Floor: 3, Next: 7, Rescued: 1, TornBytes: 5, TornFile: "1.torn", Disowned: 1}
	s.log.Open(nil, func(log.Recovery, error) { s.append("a") })
	s.expect(0, "0 sync 7:a")
	coretest.Equal(t, "events", s.env.Events, []core.Event{
		{Kind: core.LogTornTail, Detail: "1.torn", Bytes: 5},
		{Kind: core.LogRescued, Detail: "test", Count: 1},
		{Kind: core.LogDisowned, Detail: "test", Count: 1},
	})
}

// A driver whose recovery broke off takes the segments that it had not reached for litter.
func TestALogThatIsNotOpenIsNeverTruncated(t *testing.T) {
	s := newUnopenedScript(t, log.Options{})
	s.fail["open"] = io.EOF
	s.usage.Littered = true
	s.log.Open(nil, func(log.Recovery, error) {})
	s.expect(time.Minute)
	s.close()
	s.expect(time.Minute, "60000 close", "60010 closed: <nil>")

	s = newUnopenedScript(t, log.Options{})
	s.close()
	s.expect(time.Minute, "0 close", "10 closed: <nil>")
}
